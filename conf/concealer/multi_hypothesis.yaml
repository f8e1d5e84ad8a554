# A blend of many motion-compensated candidates. See docs/concealers.md.
_target_: framemend.conceal.multi_hypothesis.MultiHypothesisConcealer
spatial: null  # A concealer for frames with no past; null is bilinear.
overlap: 2.0
