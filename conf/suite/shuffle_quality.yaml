shuffle_quality: {_target_: framemend.bench.shuffle.quality, _partial_: true}
