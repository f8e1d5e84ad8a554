# What libwebrtc does with no parity. It goes with playout=chromium and network.loss_timeout_ms=3000.
nack:  # Its NackRequester asks ten times, and checks every 20 ms whether a round trip has passed.
  _target_: framemend.protect.Retransmit
  attempts: 10
  timer_ms: 20
  guard_ms: 5
  eager: true
key_frames:
  _target_: framemend.protect.KeyframeTimeout
  timeout_ms: 3000
freeze:
  _target_: framemend.protect.Freeze
ulpfec: null
pacer:
  _target_: framemend.protect.Pacer
  factor: 1.13  # libwebrtc paces at 1.1 times the budget. Its encoder leaves 2.5% of that unused, and ours does not.
  burst_ms: 40
