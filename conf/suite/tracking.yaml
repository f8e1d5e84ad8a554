tracking: {_target_: framemend.experiments.bench.tracking.speed, _partial_: true}
