experiments: {_target_: framemend.bench.experiments.measure, _partial_: true}
