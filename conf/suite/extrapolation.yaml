extrapolation: {_target_: framemend.experiments.bench.extrapolation.measure, _partial_: true}
