calls: {_target_: framemend.bench.calls.measure, _partial_: true}
