calls: {_target_: framemend.experiments.bench.calls.measure, _partial_: true}
