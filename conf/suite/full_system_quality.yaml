full_system_quality: {_target_: framemend.bench.full_system.quality, _partial_: true}
