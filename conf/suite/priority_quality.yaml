priority_quality: {_target_: framemend.bench.tracking.priority, _partial_: true}
