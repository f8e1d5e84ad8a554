# @package _global_
defaults:
  - _self_
  - /concealer@variants.baseline.concealer: copy
  - /packetizer@variants.baseline.packetizer: row
  - /packetizer@variants.concealer_only.packetizer: row
  - /roi@variants.no_tracker.roi: box
  - /packetizer@variants.no_semantic.packetizer: row
  - /concealer@variants.no_concealer.concealer: copy
  - override /roi: robust
  - override /packetizer: semantic
  - override /scan: ess
  - override /parity: vectors
  - override /concealer: multi_hypothesis

description: Tracker, packet sizes, leaky prediction, shuffling, parity and concealment in one link, at equal rate.
objective: {metric: psnr_y_roi, variant: all}
loss_rate: 0.1
rate: {match: baseline}
codec: {alpha: 0.5}
packetizer: {packets: null}  # As many as the baseline has.

variants:
  baseline: {scan: null, parity: null, codec: {alpha: 1}}
  concealer_only: {scan: null, parity: null, codec: {alpha: 1}}
  all: {}
  no_tracker: {}  # A fixed box in its place. The score is still that of the tracked face.
  no_semantic: {}
  no_leaky: {codec: {alpha: 1}}
  no_shuffle: {scan: null}
  no_parity: {parity: null}
  no_concealer: {}
  face_fec:  # The best that was found on the training clips: parity packets for the face alone.
    scan: null
    parity: null
    fec: {_target_: framemend.transport.ReedSolomon, n: 128, k: 88, frames: 8, protect: roi}
    packetizer:
      _target_: framemend.transport.RoiSplitPacketizer
      roi: {_target_: framemend.transport.EqualBitsPacketizer, packets: 2}
      background: {_target_: framemend.transport.EqualBitsPacketizer, packets: 6}
