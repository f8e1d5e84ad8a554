# Luma SSIM, as in FFmpeg and x264.
ssim_y:
  _target_: framemend.metrics.Ssim
