# The best that was found on the training clips for a wait of one frame. It goes with playout=selective.
defaults: [sliding_fec, _self_]
parity:
  least_round_trip_ms: 150
tail:
  _target_: framemend.protect.TailProbe
  longest_round_trip_ms: 150
nack:
  _target_: framemend.protect.Retransmit
  attempts: 10
  stale_ms: 150
