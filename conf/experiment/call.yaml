# @package _global_
defaults:
  - _self_
  - /playout@variants.lossless.playout: jitter_buffer
  - /protections@variants.webrtc.protections: webrtc
  - /playout@variants.webrtc.playout: chromium
  - /protections@variants.webrtc_fec.protections: webrtc_fec
  - /playout@variants.webrtc_fec.playout: chromium
  - /retransmit@variants.nack.retransmit: nack
  - /protections@variants.fec.protections: sliding_fec
  - /protections@variants.ltr.protections: ltr
  - /protections@variants.low_delay.protections: low_delay
  - /playout@variants.low_delay.playout: selective
  - /protections@variants.best.protections: best
  - /playout@variants.best.playout: patient
  - /roi@variants.face_priority.roi: auto
  - /roi@variants.leaky.roi: auto
  - /scan@variants.shuffle_parity.scan: ess
  - /loss_aware@variants.loss_aware.loss_aware: receivers
  - /feedback@variants.feedback.feedback: mirror
  - override /codec: vp8
  - override /channel: bernoulli
  - override /concealer: multi_hypothesis
  - override /playout: one_frame  # So the single protections have the delay of low_delay.
  - override /metrics: [psnr_y, psnr_y_p5, kbps, delay_p50_ms, delay_p98_ms, stall_share, freezes, freeze_seconds]

description: A live call at one budget on the wire, with a model of a browser beside receivers that conceal.
study:
  analyses:
    - {_target_: framemend.experiments.studies.call.charts, _partial_: true, swept: low_delay, waits_ms: [0, 67, 100]}
source: {seconds: 10}
loss_rate: 0.05
rate:
  kbps: ${oc.select:congestion.kbps,500}
  by: live
network:
  header_bytes: 40
  loss_timeout_ms: 3000  # libwebrtc waits so long for a frame. Only a later packet tells it of a loss sooner.
baseline: webrtc

# Key frames come only on request. A picture is one slice, which is cut into packets of up to 1,200 bytes.
codec: {gop: 0}
call: {mtu: 1200, even_packets: true, keep_vectors: true, slice_rows: null, constrained_intra: false}
full_packets: {_target_: framemend.transport.BitBudgetPacketizer, bits: 9600}
variants:
  lossless:
    packetizer: &packets ${if_codec_takes:packetizer,${full_packets}}
    channel: null
    concealer: null
  webrtc: {packetizer: *packets, concealer: null}
  webrtc_fec: {packetizer: *packets, concealer: null}
  nack: {packetizer: *packets}
  fec: {packetizer: *packets}
  ltr: {packetizer: *packets}

  # These need the block codec. The first three are the papers'; they have no back channel, so they need key frames.
  face_priority:
    enabled: &block ${if_codec_takes:packetizer,true}
    codec: {gop: 30}
    packetizer: {_target_: framemend.transport.SemanticPacketizer, packets: 4}
  leaky:
    enabled: *block
    codec: {gop: 30, alpha: 0.9}
    packetizer: {_target_: framemend.transport.RoiSplitPacketizer, roi: "${full_packets}", background: "${full_packets}"}
  shuffle_parity:  # It holds frames back for their parity, which no deadline and no congestion control allows.
    enabled: ${unless:${if_codec_takes:parity,true},${congestion},${network.playout_ms}}
    codec: {gop: 30}
    parity: {_target_: framemend.codec.VectorParity, frames: 4}
    packetizer: {_target_: framemend.transport.EqualBitsPacketizer, packets: 4}
  loss_aware: {enabled: *block, packetizer: *packets}
  feedback: {enabled: *block, packetizer: *packets}

  low_delay: &ours
    packetizer: *packets
    call: {regain: 0.55, window_ms: 80}  # These act with congestion=gcc.
  best: *ours
