# PSNR of the blue chroma plane.
psnr_u:
  _target_: framemend.metrics.Psnr
  plane: u
