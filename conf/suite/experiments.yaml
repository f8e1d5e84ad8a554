experiments: {_target_: framemend.experiments.bench.experiments.measure, _partial_: true}
