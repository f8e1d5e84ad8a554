# Quadratic Bezier curves between the same points as hermite.
defaults:
  - hermite
  - _self_
_target_: framemend.shape.BezierShapeConcealer
