# The neighbouring vector under which the border of the hole matches best.
_target_: framemend.conceal.BoundaryMatchConcealer
