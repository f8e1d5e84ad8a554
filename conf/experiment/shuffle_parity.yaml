# @package _global_
defaults:
  - _self_
  - /concealer@variants.sim1.concealer: copy
  - /scan@variants.sim2.scan: checkerboard
  - /scan@variants.sim2_temporal.scan: checkerboard
  - /concealer@variants.sim2_temporal.concealer: boundary_median
  - /scan@variants.sim3.scan: ess
  - /parity@variants.sim3.parity: vectors
  - /scan@variants.sim3_strong.scan: ess
  - /parity@variants.sim3_strong.parity: adaptive
  - /scan@variants.shuffle_only.scan: ess
  - /parity@variants.parity_only.parity: vectors
  - override /concealer: mdi_median

description: Block shuffling and vector parity hidden in the coefficients, and what each of them gives.
study:
  analyses:
    - {_target_: framemend.experiments.studies.link_pictures.scan_orders, _partial_: true}
source: {size: 176x112, step: 3}  # 10 frames/s from a clip of 30.
trials: 32
loss_rate: [0.05, 0.1, 0.15, 0.2, 0.3]
codec: {gop: 5, intra_quantiser: 8, quantiser: 10, search_range: 15, precision: half, intra_blocks: false}

variants:
  sim1: {}  # Raster order and copying.
  sim2: {}  # Two-way interleaving, with mdi and median_mv.
  sim2_temporal: {}  # The same, but I frames are concealed from the frame before too.
  sim3: {}  # Error Spreading Shuffling and parity, with the same concealers.
  sim3_strong: {}  # As much Reed-Solomon parity as the motion is worth, and vectors for the I frames.
  neither: {}
  shuffle_only: {}
  parity_only: {}

conditions:
  random:
    channel: {_target_: framemend.network.BernoulliChannel, loss_rate: "${loss_rate}"}
  bursts:
    channel: {_target_: framemend.network.GilbertChannel, loss_rate: "${loss_rate}", burst_length: 2}
