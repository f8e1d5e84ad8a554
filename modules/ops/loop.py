"""The concealment step of a decoding loop, shared by every codec."""

import copy
from dataclasses import replace
from typing import Self

from torch import Tensor

from framemend.compat.stages import as_concealer
from framemend.contracts import Concealer
from framemend.errors import InputError
from framemend.ops.erasure import erase
from framemend.ops.rows import Rows
from framemend.types import AnyConcealer, DamagedFrame, Frame, Motion


def conceal(concealer: Concealer, damaged: DamagedFrame) -> Frame:
    """Call a concealer, and check what it returns."""
    concealed = concealer(damaged)
    if not isinstance(concealed, Frame) or concealed.y.shape != damaged.frame.y.shape:
        got = tuple(concealed.y.shape) if isinstance(concealed, Frame) else type(concealed).__name__
        raise InputError(
            f"{concealer.name} returned {got}. "
            f"A concealer must return a Frame as large as its input, {tuple(damaged.frame.y.shape)}."
        )
    return concealed


class ConcealmentLoop:
    """Holds a decoder's past, so that concealers need no state.

    The loop's state is never changed in place, so a shallow copy of the loop goes its own way.

    Attributes:
        past: The concealed frames so far, newest first.
        motion: The received vectors of the latest frame that had any.
        amended: Whether the last step changed received blocks, and with them ``past[1]``.
    """

    def __init__(self, concealer: AnyConcealer) -> None:
        self.concealer = as_concealer(concealer)
        self.past: tuple[Frame, ...] = ()
        self.amended = False
        self._previous: DamagedFrame | None = None
        self._depth = max(1, self.concealer.history)
        self.motion: Motion | None = None

    def select(self, rows: Rows) -> Self:
        """The loop of some trials alone."""
        twin = copy.copy(self)
        twin.past, twin._previous, twin.motion = rows.of((self.past, self._previous, self.motion))
        return twin

    def with_rows(self, rows: Rows, part: Self) -> Self:
        """A loop in which those trials have the state of ``part``."""
        twin = copy.copy(self)
        twin.past, twin._previous, twin.motion = rows.into(
            *((own.past, own._previous, own.motion) for own in (self, part))
        )
        return twin

    def detach(self, trials: Tensor) -> None:
        """Take note that the next frame of these bool ``(batch,)`` trials does not predict from the one before.

        A concealer must then not correct that frame for what it had guessed in the one before.
        """
        if self._previous is not None:
            lost = self._previous.lost
            self._previous = replace(self._previous, lost=lost & ~trials.to(lost.device).view(-1, 1, 1))

    def step(self, frame: Frame, lost: Tensor, motion: Motion | None, in_place: bool = False) -> Frame:
        """Erase what was lost, conceal it, and remember the result as the next reference.

        With ``in_place``, ``frame`` may be overwritten.
        """
        erased = erase(frame, lost, self.past, motion, self.motion, in_place)
        damaged = self._previous = self.concealer.amend(self._previous, erased)
        concealed = conceal(self.concealer, damaged)
        self.past = (concealed, *damaged.past)[: self._depth]
        self.amended = damaged.frame is not erased.frame
        self.motion = erased.motion or self.motion
        return concealed
