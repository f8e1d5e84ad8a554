# A tracker for ordinary clips: any number of faces, at any size and in any light.
_target_: framemend.roi.RobustTracker
interval: 12  # Frames from one detection to the next.
smallest: 0.11  # The smallest face, as a share of the picture's shorter side.
threshold: 3.0  # Lower it to miss fewer faces, and invent more.
most: 6  # Faces in a frame.
