# The modified median of 16 neighbours, iterated.
_target_: framemend.shape.MedianShapeConcealer
start: nearest  # or transparent
ties: opaque  # as published, or keep
