shuffle_quality: {_target_: framemend.experiments.bench.shuffle.quality, _partial_: true}
