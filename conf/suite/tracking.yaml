tracking: {_target_: framemend.bench.tracking.speed, _partial_: true}
