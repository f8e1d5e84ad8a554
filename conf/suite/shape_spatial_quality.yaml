# Wrong pixels over lost pixels.
shape_spatial_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: shape_spatial
  clips: davis
  path: davis/JPEGImages/480p/{clip}
  frames: 40
  settings: [trials=4]
  groups:
    smooth: [blackswan, car-shadow, dog, drift-straight]
  runs:
    default: []
    least squares: [only=hermite, variants.hermite.shape_concealer.stiffness=0]
  rows:
    - {metric: shape_error, variant: hermite, run: default, condition: macroblock loss_rate=0.12, unit: in 100, published: 3.2}
    - {metric: shape_error, variant: median, run: default, condition: macroblock loss_rate=0.12, unit: in 100, published: 6.3}
    - {metric: shape_error, variant: hermite, run: default, condition: slice loss_rate=0.12, unit: in 100, published: 9.2}
    - {metric: shape_error, variant: median, run: default, condition: slice loss_rate=0.12, unit: in 100, published: 16.5}
    - {metric: shape_error, variant: hermite, condition: [macroblock, slice], unit: in 100}
    - {metric: shape_error, variant: hermite, run: default, peer: median, clips: each, unit: in 100}
    - {metric: shape_error, variant: hermite, run: default, peer: median, condition: each, clips: smooth, unit: in 100}
    - {metric: shape_error, variant: hermite, run: default, peer: [nearest, median, map, bezier], condition: each, unit: in 100}
    - {metric: fallback_rate, variant: hermite, run: default, unit: "%"}
