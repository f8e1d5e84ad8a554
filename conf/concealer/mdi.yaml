# Multi-directional interpolation.
_target_: framemend.conceal.MultiDirectionalConcealer
directions: 8
