# The concealer's time for a damaged frame.
conceal_ms:
  _target_: framemend.metrics.ConcealerTime
