# @package _global_
defaults:
  - _self_
  - /concealer@variants.copy.concealer: copy
  - /concealer@variants.bilinear.concealer: bilinear
  - /concealer@variants.boundary_match.concealer: boundary_match

description: Three classical concealers in the block codec, against the loss rate.
variants:
  lossless: {channel: null, concealer: null}
  copy: {}
  bilinear: {}
  boundary_match: {}
