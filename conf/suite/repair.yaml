repair: {_target_: framemend.bench.repair.speed, _partial_: true}
