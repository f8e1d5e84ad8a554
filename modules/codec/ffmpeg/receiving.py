"""The receiving end of a real codec in a simulated link: packets and losses in, pictures out."""

import copy
import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from framemend.codec.ffmpeg.decoder import Arrival
from framemend.codec.ffmpeg.loop import DecodingLoop
from framemend.codec.ffmpeg.pictures import CodedPicture
from framemend.codec.ffmpeg.probe import probe, probe_reordering
from framemend.codec.ffmpeg.syntax import PLAIN, Syntax
from framemend.codec.ffmpeg.upright import upright
from framemend.codec.reordering.loop import ReorderingLoop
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

    def count(self, syntax: Syntax, arrivals: Sequence[Arrival], withheld: np.ndarray) -> None:
        """Add one picture of each trial."""
        self.wholly_lost += sum(own.first is None and not own.skipped for own in arrivals)
        self.arrived += sum(own.first is not None for own in arrivals)
        self.withheld += int(withheld.sum())
        if not syntax.conceals and any(own.first and own.lost.any() for own in arrivals):
            self.unconcealed = syntax.title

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
        loop = self._loop = self._loop or self._start(pictures, trials)
        for hidden in first.hidden:
            loop.step([hidden.arrival(itertools.repeat(False))] * trials, hidden.intra)
        arrivals = _arrivals(pictures, lost, self._trials, self._concealer is None, self._keep_vectors)
        decoded = loop.step(arrivals, all(picture.intra for picture in pictures))
        if self._concealer is None:
            self._tally.count(first.syntax, arrivals, loop.withheld)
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

    def _start(self, pictures: Sequence[CodedPicture], trials: int) -> DecodingLoop:
        picture, syntax = pictures[0], pictures[0].syntax
        probe(syntax.name)
        memory = picture.memory and picture.memory + _GUESSED_VECTORS * (self._concealer is None)
        loop = DecodingLoop(syntax, trials, self._concealer, self._device, memory if self._forks else 0)
        # What FFmpeg makes of a loss by itself depends on the old contents of its buffers, which no new decoder has.
        rebuilds = self._concealer is not None and (memory is not None or not syntax.reads_stale_buffers)
        if rebuilds and trials > 1 and len(pictures) == 1 and picture.role == PLAIN and not self._forks:
            loop.share(memory)
        return loop


def receive_reordered(
    sent: Iterable[tuple[SentFrame, Tensor]],
    concealer: AnyConcealer | None,
    device: torch.device,
    tally: Tally,
) -> Iterator[DecodedFrame]:
    """Decode a clip with B frames, and give its frames in the order of showing."""

    def arrived() -> Iterator[tuple[CodedPicture, list[Arrival], bool]]:
        for frame, lost in sent:
            for hidden in frame.payload[0].hidden:
                yield hidden, [hidden.arrival(itertools.repeat(False))] * len(lost), False
            yield frame.payload[0], _arrivals(frame.payload, lost, None, concealer is None, False), True

    loop, screen, due = None, None, 0
    waiting: dict[int | None, tuple[DecodedFrame, Tensor]] = {}
    for present, following in itertools.pairwise(itertools.chain(arrived(), [None])):
        assert present is not None
        picture, arrivals, shown = present
        if loop is None:
            probe_reordering(picture.syntax.name)
            loop = ReorderingLoop(picture.syntax, len(arrivals), concealer, device)
        decoded = loop.step(arrivals, picture.intra, following[1] if following else ())
        if not shown:
            continue
        if concealer is None:
            tally.count(picture.syntax, arrivals, loop.withheld)
        absent = torch.from_numpy(loop.withheld) | torch.tensor([own.first is None for own in arrivals])
        waiting[picture.number] = upright(decoded, picture.layout, picture.origin), absent
        while due in waiting:
            (decoded, absent), due = waiting.pop(due), due + 1
            if (
                concealer is None and screen is not None and absent.any()
            ):  # A player keeps its picture on show.
                decoded = dataclasses.replace(decoded, frame=screen.where(absent, decoded.frame))
            screen = decoded.frame
            yield decoded


def _arrivals(
    pictures: Sequence[CodedPicture],
    lost: Tensor,
    trials: Sequence[int] | None,
    conceals: bool,
    keep_vectors: bool,
) -> list[Arrival]:
    """What each trial has of its stream's picture. Trials that lost the same packets share the work."""
    keys = [
        (trial % len(pictures), tuple(row))
        for trial, row in zip(trials or range(len(lost)), lost.tolist(), strict=True)
    ]
    made = {key: pictures[key[0]].arrival(key[1], conceals, keep_vectors) for key in set(keys)}
    return [made[key] for key in keys]
