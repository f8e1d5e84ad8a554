# Wrong pixels over the object's pixels, and the PSNR inside the object.
shape_temporal_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: shape_temporal
  clips: davis
  path: davis/JPEGImages/480p/{clip}
  frames: 40
  settings: [trials=3]
  rows:
    - {metric: dn, peer: copy, condition: each, unit: in 100}
    - {metric: dn, variant: global_local, condition: loss_rate=0.01, unit: in 100, published: 0.32}
    - {metric: dn, variant: global_local, condition: loss_rate=0.05, unit: in 100, published: 1.67}
    - {metric: dn, variant: global_local, condition: loss_rate=0.1, unit: in 100, published: 3.42}
    - {metric: dn, variant: global_local, condition: loss_rate=0.2, unit: in 100, published: 7.45}
    - {metric: psnr_y_roi, variant: [global_local, hybrid], peer: copy, condition: each}
