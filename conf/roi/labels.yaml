# The boxes of source.faces or the masks of source.masks.
_target_: framemend.roi.LabelledRoi
use: any  # any (faces where there are both), faces or masks
