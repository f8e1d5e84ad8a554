tracking_quality: {_target_: framemend.experiments.bench.tracking.hit_rates, _partial_: true}
