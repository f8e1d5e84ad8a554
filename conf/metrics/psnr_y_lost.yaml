# Luma PSNR of the macroblocks that were lost.
psnr_y_lost:
  _target_: framemend.metrics.Psnr
  region: lost
