# mdi in I frames and median_mv in P frames.
defaults:
  - mdi@intra
  - median_mv@inter
  - _self_
_target_: framemend.conceal.FrameTypeConcealer
