# Each frame is due network.playout_ms after it would arrive on an empty network.
_target_: framemend.playout.Deadline
