search: {_target_: framemend.bench.search.measure, _partial_: true}
