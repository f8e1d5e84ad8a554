# Luma SSIM in decibels, as FFmpeg prints it.
ssim_y_db:
  _target_: framemend.metrics.Ssim
  in_decibels: true
