# No concealer of ours: FFmpeg conceals by itself, so the codec becomes H.264. See docs/streams.md.
defaults:
  - override /codec@_global_.codec: h264
