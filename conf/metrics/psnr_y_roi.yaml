# Luma PSNR of the region of interest.
psnr_y_roi:
  _target_: framemend.metrics.Psnr
  region: roi
