# The same with ULPFEC, which Chromium uses for VP8 and VP9 unless it is told not to.
defaults: [webrtc, _self_]
ulpfec:
  _target_: framemend.protect.UlpFec
