"""Refusing the keys of a whole link in the studies that have none."""

from framemend.compat.protections import KEYWORDS
from framemend.errors import InputError
from framemend.experiments.study import Case

_KEYS = "parity", "restorer", "protections", *KEYWORDS


def refuse_link_keys(case: Case, study: str, *others: str) -> None:
    """Raise :class:`InputError` if the case sets one of them, or of ``others``. ``study`` opens the message."""
    for key in (*_KEYS, *others):
        if case.config.get(key):
            raise InputError(f"{study} takes no {key}. Leave {key} out.")
