scaling: {_target_: framemend.bench.scaling.measure, _partial_: true}
