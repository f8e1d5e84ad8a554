# (6 Y + U + V) / 8 of the planes' PSNRs.
psnr_yuv:
  _target_: framemend.metrics.Psnr
  plane: yuv
