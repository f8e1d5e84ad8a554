# @package _global_
defaults:
  - _self_
  - /intra_refresh@variants.intra_refresh.intra_refresh: band
  - /loss_aware@variants.loss_aware.loss_aware: receivers
  - /retransmit@variants.retransmit.retransmit: nack
  - /retransmit@variants.nack_fec.retransmit: nack
  - /keyframe_request@variants.keyframe_request.keyframe_request: at_once
  - /webrtc@variants.webrtc.webrtc: waiting
  - /feedback@variants.feedback.feedback: mirror
  - /feedback@variants.best.feedback: mirror
  - /loss_aware@variants.best.loss_aware: few
  - override /concealer: multi_hypothesis

description: The sender's protections at equal rate, with every header counted.
loss_rate: 0.1
network: {playout_ms: 0, header_bytes: 40}
rate: {match: plain}
baseline: retransmit  # The strongest of the ordinary variants that do not wait.

full_packets: {_target_: framemend.transport.BitBudgetPacketizer, bits: 9600}  # The 1,200 bytes that calls keep to.
half_packets: {_target_: framemend.transport.BitBudgetPacketizer, bits: 4800}
equal_packets: {_target_: framemend.transport.EqualBitsPacketizer, packets: 6}  # They suit an erasure code.
shuffle: {_target_: framemend.transport.ErrorSpreadingScan, alternate: true}

# From tuned on, each setting is the best that was found on the training clips. A gop of 0 sends no key frame but
# the first. The FFmpeg codecs make their own packets, and keep them in all variants.
variants:
  plain: {}
  short_gop:
    codec: {gop: 10}
  tuned: &tuned
    codec: {gop: 10}
    packetizer: ${if_codec_takes:packetizer,${half_packets}}
    scan: ${if_codec_takes:scan,${shuffle}}
  intra_refresh:
    <<: *tuned
    codec: {gop: 0}
  fec:
    <<: *tuned
    codec: {gop: 30}
    fec: {_target_: framemend.protect.ReedSolomon, n: 128, k: 96, frames: 4}
    packetizer: ${if_codec_takes:packetizer,${equal_packets}}
  loss_aware: &full
    <<: *tuned
    codec: {gop: 0}
    packetizer: ${if_codec_takes:packetizer,${full_packets}}
  keyframe_request: *full
  retransmit:
    <<: *full
    codec: {gop: 60}
  nack_fec:
    <<: *full
    codec: {gop: 60}
    fec: {_target_: framemend.protect.ReedSolomon, n: 128, k: 120, frames: 4}
  webrtc:
    <<: *full
    scan: null
    concealer: null
  feedback: *full
  best:
    codec: {gop: 0}
    fec: {_target_: framemend.protect.ReedSolomon, n: 128, k: 128, frames: 1}  # No parity, as none paid its way.
    packetizer: {_target_: framemend.transport.BitBudgetPacketizer, bits: 4800}
    scan: {_target_: framemend.transport.ErrorSpreadingScan, alternate: true}
