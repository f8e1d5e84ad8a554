# The value of the nearest received pixel.
_target_: framemend.shape.NearestShapeConcealer
