# @package _global_
defaults:
  - _self_
  - /concealer@variants.baseline.concealer: copy
  - /packetizer@variants.baseline.packetizer: row
  - /packetizer@variants.concealer_only.packetizer: row
  - /retransmit@variants.retransmit.retransmit: nack
  - /retransmit@variants.nack_fec.retransmit: nack
  - /roi@variants.no_tracker.roi: box
  - /packetizer@variants.no_semantic.packetizer: few
  - /concealer@variants.no_concealer.concealer: copy
  - override /roi: robust
  - override /packetizer: semantic
  - override /scan: ess
  - override /parity: vectors
  - override /concealer: multi_hypothesis

description: The best link for a face with no back channel, and the papers' methods in one link, at equal rate.
objective: {metric: psnr_y_roi, variant: all}
loss_rate: 0.1
network: {header_bytes: 40}
rate: {match: baseline}
codec: {alpha: 0.5}
packetizer: {packets: 7}

conditions:
  "": {}  # The shared channel, whose losses do not depend on a packet's size.
  bit_errors:
    channel: {_target_: framemend.network.BitErrorChannel, bit_error_rate: 1e-4}

# From tuned on, each setting is the best that was found on the training clips, in the mean of the two conditions.
variants:
  baseline: {scan: null, parity: null, codec: {alpha: 1}}
  concealer_only: {scan: null, parity: null, codec: {alpha: 1}}
  tuned:  # The strongest link that neither protects nor waits.
    scan: {alternate: true}
    parity: null
    codec: {alpha: 1, gop: 15}
    packetizer: {_target_: framemend.transport.BitBudgetPacketizer, bits: 2000}
  retransmit: &resending  # What a back channel would give.
    scan: null
    parity: null
    codec: {alpha: 1, gop: 60}
    packetizer: {_target_: framemend.transport.BitBudgetPacketizer, bits: 3000}
    network: {playout_ms: 233.4}  # At 30 frames/s, as long as all waits for its parity.
  nack_fec:
    <<: *resending
    fec: {_target_: framemend.protect.ReedSolomon, n: 128, k: 120, frames: 8}
  all: &all
    scan: null
    parity: null
    codec: {alpha: 1, gop: 60}
    packetizer: {_target_: framemend.transport.BitBudgetPacketizer, bits: 2000}
    fec: {_target_: framemend.protect.ReedSolomon, n: 128, k: 88, frames: 8}
    region_quantiser: {_target_: framemend.protect.RegionQuantiser, face: -4}
  no_tracker: *all  # A fixed box in its place. The score is still that of the tracked face.
  no_region_quantiser: {<<: *all, region_quantiser: null}
  no_sized_packets: {<<: *all, packetizer: {_target_: framemend.transport.RowPacketizer}}
  no_fec: {<<: *all, fec: null}
  no_long_gop: {<<: *all, codec: {alpha: 1}}
  no_concealer: *all
  papers: {}  # The shared stages above. The next four variants each leave one of them out.
  no_semantic: {}
  no_leaky: {codec: {alpha: 1}}
  no_shuffle: {scan: null}
  no_parity: {parity: null}
  face_fec:  # Leaky prediction, with parity packets for the face alone.
    scan: null
    parity: null
    codec: {gop: 60}
    fec: {_target_: framemend.protect.ReedSolomon, n: 128, k: 88, frames: 8, protect: roi}
    packetizer:
      _target_: framemend.transport.RoiSplitPacketizer
      roi: {_target_: framemend.transport.EqualBitsPacketizer, packets: 2}
      background: {_target_: framemend.transport.EqualBitsPacketizer, packets: 3}
