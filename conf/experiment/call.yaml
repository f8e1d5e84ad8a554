# @package _global_
defaults:
  - _self_
  - /protections@variants.webrtc.protections: webrtc
  - /playout@variants.webrtc.playout: chromium
  - /protections@variants.webrtc_fec.protections: webrtc_fec
  - /playout@variants.webrtc_fec.playout: chromium
  - /retransmit@variants.nack.retransmit: nack
  - override /codec: vp8
  - override /channel: bernoulli
  - override /concealer: multi_hypothesis
  - override /playout: jitter_buffer
  - override /metrics: [psnr_y, psnr_y_p5, kbps, delay_p50_ms, delay_p98_ms, stall_share, freezes, freeze_seconds]

description: A live call at one budget on the wire, with a model of a browser beside receivers that conceal.
study:
  analyses:
    - {_target_: framemend.experiments.studies.call.charts, _partial_: true}
source: {seconds: 10}
loss_rate: 0.05
rate:
  kbps: ${oc.select:congestion.kbps,500}
  by: live
network:
  header_bytes: 40
  loss_timeout_ms: 3000  # libwebrtc waits so long for a frame. Only a later packet tells it of a loss sooner.
baseline: webrtc

# Key frames come only on request, and a packet holds up to 1,200 bytes. A slice of H.264 fills one.
codec: {gop: 0}
call: {mtu: 1200, slice_bytes: 1188, even_packets: true}
full_packets: {_target_: framemend.transport.BitBudgetPacketizer, bits: 9600}
variants:
  lossless:
    packetizer: &packets ${if_codec_takes:packetizer,${full_packets}}
    channel: null
    concealer: null
  webrtc: {packetizer: *packets, concealer: null}
  webrtc_fec: {packetizer: *packets, concealer: null}
  nack: {packetizer: *packets}
  fec:
    packetizer: *packets
    fec: {_target_: framemend.protect.ReedSolomon, n: 128, k: 96, frames: 1}
    keyframe_request: {_target_: framemend.protect.KeyframeRequest}
