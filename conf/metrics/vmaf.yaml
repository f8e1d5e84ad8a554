# VMAF, from FFmpeg's libvmaf.
vmaf:
  _target_: framemend.metrics.Vmaf
  version: vmaf_v0.6.1
