# The same for playout=patient, which waits for a resent packet unless the round trip is very long.
defaults: [low_delay, _self_]
parity:
  least_round_trip_ms: 320
tail: null
