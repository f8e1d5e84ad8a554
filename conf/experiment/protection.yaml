# @package _global_
defaults:
  - _self_
  - /intra_refresh@variants.intra_refresh.intra_refresh: band
  - /loss_aware@variants.loss_aware.loss_aware: receivers
  - /retransmit@variants.retransmit.retransmit: nack
  - /keyframe_request@variants.keyframe_request.keyframe_request: pli
  - /webrtc@variants.webrtc.webrtc: call
  - /feedback@variants.feedback.feedback: mirror
  - /feedback@variants.best.feedback: mirror
  - override /concealer: multi_hypothesis

description: The sender's protections at equal rate, in a call that shows each frame at once.
loss_rate: 0.1
network: {playout_ms: 0}
rate: {match: plain}
equal_packets: {_target_: framemend.transport.EqualBitsPacketizer, packets: null}  # They suit an erasure code.

# Each setting is the best that was found on the training clips. A gop of 0 sends no key frame but the first.
variants:
  plain: {}
  short_gop:
    codec: {gop: 10}
  intra_refresh:
    codec: {gop: 0}
  loss_aware:
    codec: {gop: 0}
  fec:
    codec: {gop: 60}
    fec: {_target_: framemend.protect.ReedSolomon, n: 128, k: 96, frames: 3}
    packetizer: ${if_codec_takes:packetizer,${equal_packets}}
  retransmit:
    codec: {gop: 60}
  keyframe_request:
    codec: {gop: 0}
  webrtc:
    codec: {gop: 0}
    concealer: null
  feedback:
    codec: {gop: 0}
  best:
    codec: {gop: 0}
    fec: {_target_: framemend.protect.ReedSolomon, n: 128, k: 100, frames: 1}
    packetizer: {_target_: framemend.transport.BitBudgetPacketizer, bits: 2000}
    scan: {_target_: framemend.transport.ErrorSpreadingScan, alternate: true}
