# Saliency, unless any key of box.yaml is set.
defaults: [saliency, _self_]
_target_: framemend.roi.saliency.saliency_or_box
centre_x: null
centre_y: null
width: null
height: null
shoulders: null
