# The jitter buffer with libwebrtc's wait for a resent packet.
defaults: [jitter_buffer, _self_]
round_trips: 0.9
