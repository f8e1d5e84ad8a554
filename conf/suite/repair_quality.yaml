repair_quality: {_target_: framemend.bench.repair.quality, _partial_: true}
