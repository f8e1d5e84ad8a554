# LPIPS, from torchmetrics, which must be installed. Its first use downloads AlexNet's weights.
lpips:
  _target_: torchmetrics.image.LearnedPerceptualImagePatchSimilarity
  net_type: alex
