leaky_quality: {_target_: framemend.bench.leaky.quality, _partial_: true}
