# Wrong pixels over lost pixels.
shape_spatial_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: shape_spatial
  clips: davis
  path: davis/JPEGImages/480p/{clip}
  frames: 40
  groups:
    smooth: [blackswan, car-shadow, dog, drift-straight]
  rows:
    - {metric: shape_error, variant: hermite, peer: median, clips: each, unit: in 100}
    - {metric: shape_error, variant: hermite, peer: median, condition: each, clips: smooth, unit: in 100}
    - {metric: shape_error, variant: hermite, peer: [nearest, median, map, bezier], condition: each, unit: in 100}
    - {metric: fallback_rate, variant: hermite, unit: "%"}
