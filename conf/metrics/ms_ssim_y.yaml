# Luma MS-SSIM. It needs 176 pixels a side.
ms_ssim_y:
  _target_: framemend.metrics.MultiScaleSsim
