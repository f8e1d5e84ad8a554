stills_quality: {_target_: framemend.bench.extrapolation.quality, _partial_: true}
