# Your own nn.Module. See docs/learned-models.md.
_target_: framemend.learned.adapters.concealers.ModelConcealer
model: null  # module.Class, file.py:Class, or an exported or TorchScript file.
weights: null  # A state dict or safetensors file.
arguments: {}  # For the class, such as +concealer.arguments.width=32.
batch: null  # The most trials in one call; null is all.
matrix: bt601  # The clip's colours, for RGB.
full_range: false

preset: plain  # Gives each null below its value. Those of plain come first in the comments.
colour: null  # rgb, bgr, yuv or luma
value_range: null  # [0,1]
hole: null  # 0: the value of lost pixels, or keep
multiple: null  # 1, or [height,width]
size: preset  # WxH to scale to, or null for no scaling, as in plain
mask: null  # missing or received: where the mask is 1
past: null  # 0 earlier frames
future: null  # 0 later frames, which B frames have
distances: null  # false: whether the model is also told how far off each frame lies
layout: null  # bchw or btchw
call: null  # image_mask, stacked, mask_first, image, image_count, dict or auto
padding: null  # edge or mirror
output: null  # 0: the index or key of the pictures among several results
