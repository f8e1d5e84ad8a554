# Each frame waits for the time of one frame, and longer only where a repair is near and the damage is great.
_target_: framemend.playout.SelectiveWait
least_ms: 34
patience_ms: 70  # The most that a frame waits beyond that.
least_damage: 0.6  # The share of a frame, from its first gap on, that is worth a wait.
most_missing: 5  # With more frames than this missing, the picture holds still until it is mended.
round_trips: 0
longest_ms: 200
