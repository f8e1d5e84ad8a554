# The previous object, moved by one zoom, turn and shift.
_target_: framemend.shape.GlobalShapeConcealer
search_range: 16
step: 4  # Match every so many contour points; the paper matches all.
