real_time: {_target_: framemend.bench.real_time.measure, _partial_: true}
