priority_quality: {_target_: framemend.experiments.bench.tracking.priority, _partial_: true}
