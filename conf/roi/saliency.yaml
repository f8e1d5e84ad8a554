# The most salient macroblocks of each frame, by motion, contrast and skin colour.
_target_: framemend.roi.SaliencyRoi
share: 0.35  # Of the macroblocks, as in Chen, Yang, Song and Zhang's Foreman.
motion: 1.0  # The weights of the three cues.
contrast: 0.25
skin: 0.1
memory: 0.0  # The weight of the frame before's saliency. Raise it for a steadier region.
