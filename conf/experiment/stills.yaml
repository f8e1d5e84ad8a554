# @package _global_
defaults:
  - _self_
  - /concealer@variants.bilinear.concealer: bilinear
  - /concealer@variants.extrapolation.concealer: extrapolation

description: Spatial concealment of single pictures under a fixed mask, with no codec.
study:
  _target_: framemend.experiments.studies.stills.StillsStudy
mask: koloda  # koloda, isolated, checkerboard or slices; or a list of them.
source: {frames: 1}  # null conceals every frame or image, each on its own.
channel: null
trials: 1
variants: {bilinear: {}, extrapolation: {}}
