h264_quality: {_target_: framemend.experiments.bench.h264.quality, _partial_: true}
