# A band of intra blocks that moves across the picture.
_target_: framemend.protect.IntraRefresh
period: 10  # Frames for one crossing.
