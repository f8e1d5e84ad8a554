scaling: {_target_: framemend.experiments.bench.scaling.measure, _partial_: true}
