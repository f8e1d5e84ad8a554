# The jitter buffer with a wait of at least one frame at 30 frames/s.
defaults: [jitter_buffer, _self_]
least_ms: 34
