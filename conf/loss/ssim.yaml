# One less the structural similarity.
_target_: framemend.learned.SsimLoss
window: 7
