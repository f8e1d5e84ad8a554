# The ellipse tracker of Lee, Park, Lee and Lee. It suits one face before a plain background.
_target_: framemend.roi.EllipseTracker
mapping: four_pass  # direct, naive, naive_averaged or four_pass
template: 16  # side of the templates; the paper tries 8 to 40
edge_share: 0.6
engine: null  # null for the encoder's matcher
