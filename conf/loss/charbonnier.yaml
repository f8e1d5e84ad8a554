# The absolute error, rounded off near zero.
_target_: framemend.learned.CharbonnierLoss
epsilon: 0.255  # In grey levels: the usual 0.001 of the range.
