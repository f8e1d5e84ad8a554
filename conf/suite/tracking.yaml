tracking: {_target_: framemend.experiments.bench.tracking.measure, _partial_: true}
