# @package _global_
defaults:
  - _self_
  - /concealer@variants.copy.concealer: copy
  - /concealer@variants.multi_hypothesis.concealer: multi_hypothesis
  - /concealer@variants.learned.concealer: learned
  - override /codec: hevc

description: Our concealers beside FFmpeg's own, in real HEVC under the same losses.
trials: 8
loss_rate: 0.1
variants:
  lossless: {channel: null, concealer: null}
  ffmpeg: {concealer: null}
  copy: {}
  multi_hypothesis: {}
  learned: {}
