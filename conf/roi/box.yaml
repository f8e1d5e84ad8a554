# A box that never moves, in fractions of the frame. This one marks 36% of the macroblocks of CIF.
_target_: framemend.roi.FixedBox
centre_x: 0.5
centre_y: 0.5
width: 0.55
height: 0.66
shoulders: false
