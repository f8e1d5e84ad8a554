# The wait follows the jitter, and is at least network.playout_ms.
_target_: framemend.playout.JitterBuffer
round_trips: 0  # How many round trips it adds once frames need repairs,
longest_ms: 200  # and the most that they add.
least_ms: 0  # The shortest wait.
