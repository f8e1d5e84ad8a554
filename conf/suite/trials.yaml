trials: {_target_: framemend.bench.h264.trials, _partial_: true}
