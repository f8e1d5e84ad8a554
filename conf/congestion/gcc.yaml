# Google's congestion control, with its pacer. See docs/calls.md.
_target_: framemend.protect.Gcc
kbps: 2500  # The highest rate on the wire; rate.kbps takes its place.
start_kbps: 300
least_kbps: 30
regain: ${oc.select:call.regain,0}  # Probe while the rate is below this share of its recent high. Chromium has 0.
window_ms: ${oc.select:call.window_ms,350}  # It slows down while more than this is queued. Chromium has 350.
