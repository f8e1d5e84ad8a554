"""The receiving end of a real codec in a simulated link: packets and losses in, pictures out."""

import copy
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from framemend.codec.ffmpeg.decoder import Arrival
from framemend.codec.ffmpeg.loop import DecodingLoop
from framemend.codec.ffmpeg.pictures import CodedPicture
from framemend.codec.ffmpeg.probe import probe
from framemend.codec.ffmpeg.upright import upright
from framemend.codec.replay import SeparableDecoder
from framemend.ops.rows import InseparableError, Rows
from framemend.types import AnyConcealer, DecodedFrame, SentFrame

_GUESSED_VECTORS = 8
"""FFmpeg conceals from the previous picture's vectors, which it may have guessed from the one before.

A fork decodes this many more pictures again, so that it guesses alike unless all of them were damaged.
"""


@dataclass
class Tally:
    """The pictures of all trials in which FFmpeg concealed by itself."""

    wholly_lost: int = 0
    arrived: int = 0
    withheld: int = 0
    unconcealed: str | None = None
    """The codec, if FFmpeg has no concealment for it and showed a picture with holes."""

    def notes(self) -> Iterator[str]:
        if self.unconcealed:
            yield f"FFmpeg has no concealment for {self.unconcealed}: its lost blocks show whatever its memory held."
        if self.wholly_lost:
            yield "FFmpeg conceals no wholly lost frame, so the picture before stays on show."
        if self.withheld:
            yield f"FFmpeg withheld {self.withheld} of the {self.arrived} pictures that arrived, whole or in part."


class PacketDecoder(SeparableDecoder):
    """A :class:`~framemend.codec.FrameDecoder`. It learns the codec from the first frame.

    Args:
        concealer: None leaves concealment to FFmpeg.
        device: Where the pictures go.
        tally: Counts what FFmpeg does when it conceals by itself.
        forks: Whether to keep what :meth:`fork` needs.
        keep_vectors: Whether lost blocks whose vectors arrived follow those, and are not concealed.
    """

    def __init__(
        self,
        concealer: AnyConcealer | None,
        device: torch.device,
        tally: Tally,
        forks: bool,
        keep_vectors: bool,
    ) -> None:
        self._concealer, self._device, self._tally, self._forks = concealer, device, tally, forks
        self._keep_vectors = keep_vectors
        self._loop: DecodingLoop | None = None
        self._trials: list[int] | None = None

    def __call__(self, sent: SentFrame, lost: Tensor) -> DecodedFrame:
        pictures: tuple[CodedPicture, ...] = sent.payload
        first, trials = pictures[0], len(lost)
        loop = self._loop = self._loop or self._start(first, trials)
        for hidden in first.hidden:
            loop.step([hidden.arrival(itertools.repeat(False))] * trials, hidden.intra)
        made: dict[tuple[int, tuple[bool, ...]], Arrival] = {}
        keys = [
            (trial % len(pictures), tuple(row))
            for trial, row in zip(self._trials or range(trials), lost.tolist(), strict=True)
        ]
        for stream, row in set(keys):
            made[stream, row] = pictures[stream].arrival(row, self._concealer is None, self._keep_vectors)
        decoded = loop.step([made[key] for key in keys], all(picture.intra for picture in pictures))
        if self._concealer is None:
            self._tally.wholly_lost += sum(made[key].first is None and not made[key].skipped for key in keys)
            self._tally.arrived += sum(made[key].first is not None for key in keys)
            self._tally.withheld += int(loop.withheld.sum())
            if not first.syntax.conceals and any(one.first and one.lost.any() for one in made.values()):
                self._tally.unconcealed = first.syntax.title
        return upright(decoded, first.layout, first.origin)

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin._loop, twin._tally = self._loop and self._loop.fork(), Tally()
        return twin

    def select(self, rows: Rows) -> Self:
        if self._loop is None:
            raise InseparableError
        twin = copy.copy(self)
        twin._loop, twin._tally, twin._trials = self._loop.select(rows), Tally(), rows.indices.tolist()
        return twin

    def with_rows(self, rows: Rows, part: Self) -> Self:
        assert self._loop is not None and part._loop is not None
        twin = copy.copy(self)
        twin._loop = self._loop.with_rows(rows, part._loop)
        return twin

    def _start(self, picture: CodedPicture, trials: int) -> DecodingLoop:
        probe(picture.syntax.name)
        memory = picture.memory and picture.memory + _GUESSED_VECTORS * (self._concealer is None)
        return DecodingLoop(
            picture.syntax, trials, self._concealer, self._device, memory if self._forks else 0
        )
