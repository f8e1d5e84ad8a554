# Your own nn.Module, which sees the alpha plane as one channel. See docs/learned-models.md.
_target_: framemend.learned.adapters.concealers.ModelShapeConcealer
model: null  # module.Class, file.py:Class, or an exported or TorchScript file.
weights: null
arguments: {}
batch: null
threshold: null  # Outputs above it are opaque. null is the middle of value_range; use 0 for logits.
value_range: [0, 1]
hole: 0
multiple: 1
size: null
mask: missing
past: 0  # or 1
layout: bchw
call: image_mask
output: 0
