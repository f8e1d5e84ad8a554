startup: {_target_: framemend.bench.experiments.startup, _partial_: true}
