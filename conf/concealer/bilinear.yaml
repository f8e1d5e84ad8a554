# Distance-weighted interpolation from the borders of the hole.
_target_: framemend.conceal.BilinearConcealer
