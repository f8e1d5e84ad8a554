recordings: {_target_: framemend.bench.recordings.speed, _partial_: true}
