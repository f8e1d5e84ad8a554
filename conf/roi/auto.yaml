# The boxes of source.faces or the masks of source.masks where the clip has them, else the robust tracker.
_target_: framemend.roi.LabelledRoi
use: any  # any (faces where there are both), faces or masks
fallback:
  _target_: framemend.roi.RobustTracker
