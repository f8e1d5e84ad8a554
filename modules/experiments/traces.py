"""A channel that replays a user's file of losses."""

from collections.abc import Iterator
from pathlib import Path

import torch

from framemend.errors import InputError
from framemend.io.trace import load_trace
from framemend.io.trace_text import Trace
from framemend.network import TraceChannel


class _FileChannel(TraceChannel):
    """Can tell how its file was read."""

    def __init__(
        self, read: Trace, name: str, lost: int, offset: int, stride: int | None, step_ms: float | None
    ) -> None:
        super().__init__(torch.from_numpy(read.lost), offset, stride, step_ms)
        self._read, self._name, self._lost = read, name, lost

    def notes(self) -> Iterator[str]:
        yield self._read.summary(self._name)
        if self.step_ms is not None:
            seconds = len(self.trace) * self.step_ms / 1000
            yield f"Each entry stands for {self.step_ms:g} ms, so the trace lasts {seconds:g} s."
        if self._read.guessed and self._read.lost.mean() > 0.5:
            yield f"If the trace means the opposite, set channel.lost={1 - self._lost}."


def trace_channel(
    path: str | None,
    lost: int = 1,
    offset: int = 0,
    stride: int | None = None,
    sent: str | None = None,
    ssrc: int | str | None = None,
    step_ms: float | None = None,
) -> TraceChannel:
    """A :class:`~framemend.network.TraceChannel` on a file that :func:`~framemend.io.read_trace` reads."""
    if path is None:
        raise InputError("A trace needs its file. Give channel.path=FILE.")
    try:
        stream = int(ssrc, 0) if isinstance(ssrc, str) else ssrc
    except ValueError as error:
        raise InputError(f"ssrc is {ssrc!r}. Give a number, such as 0x1a2b3c4d.") from error
    return _FileChannel(load_trace(path, lost, sent, stream), Path(path).name, lost, offset, stride, step_ms)
