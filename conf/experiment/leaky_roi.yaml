# @package _global_
defaults:
  - _self_
  - override /roi: saliency_or_box
  - override /packetizer: roi_split
  - override /concealer: copy

description: Leaky prediction of a region of interest, against Reed-Solomon protection at the same rate.
study:
  analyses:
    - {_target_: framemend.experiments.studies.propagation.propagation, _partial_: true}
objective: {metric: psnr_y_roi}
trials: 16
loss_rate: 0.05
period: 50
codec: {quantiser: 8, gop: 0, alpha: 0.9}
packetizer:  # One slice for each layer.
  roi: {_target_: framemend.transport.FixedCountPacketizer, macroblocks: null}
  background: {_target_: framemend.transport.FixedCountPacketizer, macroblocks: null}

variants:
  conventional:
    codec: {alpha: 1}
  leaky: {}
  fec:  # The receiver waits for blocks of 25 frames, which mend every periodic loss.
    codec: {alpha: 1}
    fec: {_target_: framemend.protect.ReedSolomon, n: 128, k: 112, frames: 25, protect: background}
    rate: {match: leaky, by: fec}
  fec_4:  # The same with shorter blocks. leaky_delay has more lengths, and deadlines.
    codec: {alpha: 1}
    fec: {_target_: framemend.protect.ReedSolomon, n: 128, k: 112, frames: 4, protect: background}
    rate: {match: leaky, by: fec}
  finer:  # Conventional, with the extra rate spent on a finer quantiser.
    codec: {alpha: 1}
    rate: {match: leaky}
  leaky_grey:  # Blends with mid-grey in place of the confined prediction.
    codec: {leak_to_grey: true}
  leaky_everywhere:
    codec: {leak_background: true}

conditions:  # The region of interest always arrives.
  single:
    channel:
      _target_: framemend.network.RoiChannel
      background: {_target_: framemend.network.ScriptedChannel, frames: [1], spare_parity: true}
  periodic:
    channel:
      _target_: framemend.network.RoiChannel
      background:
        _target_: framemend.network.ScriptedChannel
        frames: [10, 11]
        period: ${period}
        random_phase: true
        spare_parity: true
  continuous:
    channel:
      _target_: framemend.network.RoiChannel
      background: {_target_: framemend.network.BernoulliChannel, loss_rate: "${loss_rate}"}
