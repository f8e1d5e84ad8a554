# @package _global_
defaults:
  - leaky_roi
  - _self_

description: The rate-distortion curves of leaky_roi, without loss and under periodic loss.
only: [conventional, leaky, fec, leaky_everywhere]
codec:
  quantiser: [4, 6, 9, 14]
conditions:
  single: null
  continuous: null
  no_loss: {channel: null}
