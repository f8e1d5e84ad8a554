# Luma PSNR.
psnr_y:
  _target_: framemend.metrics.Psnr
