search: {_target_: framemend.experiments.bench.search.measure, _partial_: true}
