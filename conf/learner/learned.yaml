# The network of the learned concealer. With weights: shipped, training starts from ours.
_target_: framemend.learned.LearnedConcealer
weights: null
width: 48
depth: 2
precision: float32
