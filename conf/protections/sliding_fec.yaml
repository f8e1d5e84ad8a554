# Parity over a sliding window, and a recovery from what it cannot mend.
defaults: [ltr, _self_]
parity:
  _target_: framemend.protect.SlidingFec
  margin: 1.1  # A larger one sends more parity, and brings packets back sooner.
  window_ms: 500
  least_round_trip_ms: 0  # It sends nothing where the round trip is no longer.
