stills_quality: {_target_: framemend.experiments.bench.extrapolation.quality, _partial_: true}
