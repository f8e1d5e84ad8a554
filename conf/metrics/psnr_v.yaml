# PSNR of the red chroma plane.
psnr_v:
  _target_: framemend.metrics.Psnr
  plane: v
