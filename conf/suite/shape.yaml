shape: {_target_: framemend.experiments.bench.shape.speed, _partial_: true}
