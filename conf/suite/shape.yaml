shape: {_target_: framemend.experiments.bench.shape.measure, _partial_: true}
