shape: {_target_: framemend.bench.shape.speed, _partial_: true}
