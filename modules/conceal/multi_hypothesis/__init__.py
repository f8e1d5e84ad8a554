"""Multi-hypothesis concealment, and the aligned candidates that a network can build on."""

from framemend.conceal.multi_hypothesis.concealer import MultiHypothesisConcealer
from framemend.conceal.multi_hypothesis.released.hypotheses import Hypotheses

__all__ = ["Hypotheses", "MultiHypothesisConcealer"]
