h264_quality: {_target_: framemend.bench.h264.quality, _partial_: true}
