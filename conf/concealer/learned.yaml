# Our small network, on the candidates of multi_hypothesis. See docs/model-card.md.
_target_: framemend.learned.LearnedConcealer
weights: shipped  # Or a file from framemend-train, with the next two keys as in its training.
width: 48
depth: 2
precision: float64  # Only for weights that release 0.1 trained: float32 is faster there, but not exact.
spatial: null  # A concealer for frames with no past; null is bilinear.
