# The same place in the previous concealed plane.
_target_: framemend.shape.CopyShapeConcealer
