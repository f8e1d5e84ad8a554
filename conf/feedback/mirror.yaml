# The sender replays the receiver on the reported losses, and predicts from its picture. Needs codec=block.
_target_: framemend.protect.Feedback
