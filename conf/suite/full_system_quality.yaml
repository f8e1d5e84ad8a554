full_system_quality: {_target_: framemend.experiments.bench.full_system.quality, _partial_: true}
