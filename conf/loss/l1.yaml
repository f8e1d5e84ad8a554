# The absolute error.
_target_: framemend.learned.CharbonnierLoss
epsilon: 0
