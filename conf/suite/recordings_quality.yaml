recordings_quality: {_target_: framemend.bench.recordings.quality, _partial_: true}
