# The modified maximum a posteriori estimate: a median weighted by the directions of nearby contours.
_target_: framemend.shape.MapShapeConcealer
start: nearest  # or transparent
ties: opaque  # as published, or keep
floor: 1
