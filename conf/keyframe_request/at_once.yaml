# A key frame for every request, however soon after the last one.
defaults: [pli, _self_]
interval_ms: 0
