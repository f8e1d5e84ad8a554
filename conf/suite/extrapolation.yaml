extrapolation: {_target_: framemend.experiments.bench.extrapolation.speed, _partial_: true}
