# What each protection gives the face, at equal total rate. The peer is plain FEC: the strongest ordinary link
# with no back channel that waits as long.
full_system_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: full_system
  clips: faces
  settings: [network.loss_timeout_ms=0]
  rows:
    - {metric: [psnr_y_roi, psnr_y], peer: no_region_quantiser, condition: each}
    - {metric: [psnr_y_roi, psnr_y], variant: all, peer: no_region_quantiser, condition: loss_rate=0.1, clips: each}
    - {metric: delay_ms, unit: ms, condition: loss_rate=0.1}
    - {metric: rate_overhead, unit: "%"}
