"""The error that a user can mend, and the warning of a kernel that cannot be trusted."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file or a setting that cannot be used. The message names the cause and the mend.

    The commands print the message alone, with no traceback, and exit with status 2.
    """


class KernelWarning(RuntimeWarning):
    """A GPU kernel failed its check, so plain torch takes its place. The results are the same, but come more slowly."""


def check_range(name: str, value: float, low: float, high: float, *, whole: bool = False) -> None:
    """Raise :class:`InputError` unless ``value`` is a number in ``[low, high]``."""
    kinds = (int,) if whole else (int, float)
    if isinstance(value, bool) or not isinstance(value, kinds) or not low <= value <= high:
        noun = "a whole number" if whole else "a number"
        raise InputError(f"{name} is {value!r}. Give {noun} from {low} to {high}.")


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Raise :class:`InputError` unless ``value`` is one of ``choices``."""
    if value not in choices:
        raise InputError(f"{name} is {value!r}. Choose one of: {', '.join(map(str, choices))}.")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest known word, or else all of them."""
    known = list(known)
    close = difflib.get_close_matches(word, known, 1)
    if not known:
        return ""
    return f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(known)}."
