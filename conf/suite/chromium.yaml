chromium:
  _target_: framemend.bench.chromium.suite.measure
  _partial_: true
  seconds: 60
  conditions:  # The corners and the middle of 2 to 10% loss and 40 to 300 ms, and two networks for congestion control.
    - {loss_rate: 0.02, round_trip_ms: 40}
    - {loss_rate: 0.02, round_trip_ms: 300}
    - {loss_rate: 0.05, round_trip_ms: 100}
    - {loss_rate: 0.1, round_trip_ms: 40}
    - {loss_rate: 0.1, round_trip_ms: 300}
    - {loss_rate: 0.02, round_trip_ms: 40, fec: true}
    - {loss_rate: 0.02, round_trip_ms: 300, fec: true}
    - {loss_rate: 0.05, round_trip_ms: 100, fec: true}
    - {loss_rate: 0.1, round_trip_ms: 40, fec: true}
    - {loss_rate: 0.1, round_trip_ms: 300, fec: true}
    - {kbps: 1500, steps: [[0, 500], [25, 1250], [40, 300], [52, 500]]}
    - {kbps: 1500, steps: [[0, 1000], [20, 400], [40, 800]], loss_rate: 0.02, round_trip_ms: 200, fec: true}
