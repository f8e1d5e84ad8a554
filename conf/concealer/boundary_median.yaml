# boundary_match in I frames and median_mv in P frames.
defaults:
  - boundary_match@intra
  - median_mv@inter
  - _self_
_target_: framemend.conceal.FrameTypeConcealer
