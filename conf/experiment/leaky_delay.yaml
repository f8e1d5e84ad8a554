# @package _global_
defaults:
  - leaky_roi
  - _self_

description: Leaky prediction and Reed-Solomon blocks of several lengths at one rate, against the playout delay.
study: {analyses: []}
network:
  playout_ms: [0, 400, 1000]  # Parity that comes later still mends the reference.
only: [conventional, leaky, fec_4, fec_8, fec_12, fec]
trials: 8
variants:
  fec_8:
    codec: {alpha: 1}
    fec: {_target_: framemend.protect.ReedSolomon, n: 128, k: 112, frames: 8, protect: background}
    rate: {match: leaky, by: fec}
  fec_12:
    codec: {alpha: 1}
    fec: {_target_: framemend.protect.ReedSolomon, n: 128, k: 112, frames: 12, protect: background}
    rate: {match: leaky, by: fec}
conditions:
  single: null
