"""Multi-hypothesis concealment, with the kernels that only it and our network use."""

from typing import Any

from framemend.compat.names import first_release
from framemend.conceal.multi_hypothesis.concealer import MultiHypothesisConcealer

__all__ = ["Hypotheses", "MultiHypothesisConcealer"]


def __getattr__(name: str) -> Any:
    if name != "Hypotheses":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return first_release("hypotheses.hypotheses:Hypotheses")
