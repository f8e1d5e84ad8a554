"""The concealment step of a decoding loop, shared by every codec."""

from torch import Tensor

from framemend.errors import InputError
from framemend.ops.erasure import erase
from framemend.types import Concealer, Frame, Motion


class ConcealmentLoop:
    """Holds a decoder's past, so that concealers need no state.

    Attributes:
        past: The concealed frames so far, newest first.
    """

    def __init__(self, concealer: Concealer) -> None:
        self.concealer = concealer
        self.past: tuple[Frame, ...] = ()
        self._depth = max(1, getattr(concealer, "history", 2))
        self._motion: Motion | None = None

    def step(self, frame: Frame, lost: Tensor, motion: Motion | None) -> Frame:
        """Erase what was lost, conceal it, and remember the result as the next reference."""
        damaged = erase(frame, lost, self.past, motion, self._motion)
        concealed = self.concealer(damaged)
        if not isinstance(concealed, Frame) or concealed.y.shape != damaged.frame.y.shape:
            got = tuple(concealed.y.shape) if isinstance(concealed, Frame) else type(concealed).__name__
            raise InputError(
                f"{type(self.concealer).__name__} returned {got}. "
                f"A concealer must return a Frame as large as its input, {tuple(damaged.frame.y.shape)}."
            )
        self.past = (concealed, *self.past)[: self._depth]
        self._motion = damaged.motion or self._motion
        return concealed
