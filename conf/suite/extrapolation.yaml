extrapolation: {_target_: framemend.bench.extrapolation.speed, _partial_: true}
