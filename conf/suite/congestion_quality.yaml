congestion_quality: {_target_: framemend.bench.live.variable_capacity, _partial_: true}
