# What each protection gives the face, at equal total rate.
full_system_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: full_system
  clips: faces
  rows:
    - {metric: [psnr_y_roi, psnr_y], peer: concealer_only, condition: each}
    - {metric: [psnr_y_roi, psnr_y], variant: all, peer: concealer_only, condition: loss_rate=0.1, clips: each}
    - {metric: rate_overhead, unit: "%"}
