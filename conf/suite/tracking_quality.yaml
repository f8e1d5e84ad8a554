tracking_quality: {_target_: framemend.bench.tracking.hit_rates, _partial_: true}
