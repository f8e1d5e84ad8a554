leaky_quality: {_target_: framemend.experiments.bench.leaky.quality, _partial_: true}
