# Global motion, refined with the vectors of neighbours where it does not fit them.
_target_: framemend.shape.GlobalLocalShapeConcealer
search_range: 16
step: 4  # Match every so many contour points; the paper matches all.
total_limit: 90
block_limit: 30
