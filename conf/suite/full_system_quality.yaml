# What each protection gives the face, at equal total rate.
full_system_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: full_system
  clips: faces
  rows:
    - {metric: [psnr_y_roi, psnr_y], peer: baseline}
    - {metric: psnr_y_roi, variant: face_fec, peer: [baseline, concealer_only], clips: each}
    - {metric: rate_overhead, unit: "%"}
