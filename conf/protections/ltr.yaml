# After a loss that nothing will repair, the sender predicts from a picture that the receiver has confirmed.
recovery:
  _target_: framemend.protect.LongTermReference
  interval_ms: 0  # The shortest time between two key frames, where it must fall back on those.
