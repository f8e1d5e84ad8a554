# Frequency selective extrapolation blended with template matching. See docs/concealers.md.
_target_: framemend.conceal.ExtrapolationConcealer
iterations: 100
matches: 96
template_share: 0.35  # 0 skips the template matching, and is faster.
precision: auto  # float64 on the CPU, and elsewhere float32, which is faster but can depend on the batch.
