# The previous contour bent to meet the received one, blended with Hermite splines.
_target_: framemend.shape.HybridShapeConcealer
search_range: 32  # of the whole object
local_range: 16  # of its parts, on top of that
points: 48  # The most contour points behind the motion of the whole.
