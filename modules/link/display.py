"""What happens between the decoder and the screen: freezing, and restoring with a look ahead."""

import dataclasses
import itertools
from collections import deque
from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from framemend.contracts import Restorer
from framemend.errors import InputError
from framemend.link.transmission import Transmission
from framemend.network.clock import NEVER
from framemend.types import DecodedFrame, Frame, Window


def only_whole(frames: Iterable[DecodedFrame], transmission: Transmission) -> Iterator[DecodedFrame]:
    """Show each viewer the newest picture for which all packets since its key frame have come.

    Args:
        frames: Decoded with every packet that ever arrives, however late.
        transmission: Tells when they do.
    """
    trials = len(transmission.kbps)
    whole_at, showing = torch.zeros(trials).long(), torch.full((trials,), -1)
    waiting: list[tuple[int, Frame, Tensor]] = []
    screen = None
    restarts, skipped = transmission.frames.flags(trials)
    for now, (decoded, sent, late) in enumerate(
        zip(frames, transmission.frames, transmission.late, strict=True)
    ):
        device = decoded.lost.device
        complete_at = now + late.amax(1).long()
        whole_at = torch.where(restarts[:, now], complete_at, complete_at.maximum(whole_at))
        waiting.append((now, decoded.frame, whole_at.masked_fill(skipped[:, now], NEVER)))
        screen = screen or Frame.grey(*decoded.frame.y.shape, device=device)  # type: ignore[misc]
        for number, frame, ready in waiting:
            if (new := (ready <= now) & (showing < number)).any():
                showing, screen = showing.masked_fill(new, number), frame.where(new, screen)
        waiting = [item for item in waiting if ((item[2] > now) & (item[2] < NEVER)).any()]
        clean = None if decoded.tainted is None else torch.zeros_like(decoded.tainted)
        if sent.packets.has_macroblocks:
            missed = (
                (late > 0).gather(1, sent.packets.index.flatten(-2).expand(trials, -1)).view_as(decoded.lost)
            )
        else:
            missed = (late > 0).any(1).view(-1, 1, 1)
        lost = decoded.lost | missed.to(device)
        yield dataclasses.replace(
            decoded, frame=screen, lost=lost, tainted=clean, held=(showing < now).to(device)
        )


def only_shown(frames: Iterable[DecodedFrame], skipped: Tensor, freezes: bool) -> Iterator[DecodedFrame]:
    """Keep the picture on the screen in place of each frame that is ``skipped``, which is bool ``(trials, frames)``."""
    screen = None
    for decoded, held in zip(frames, skipped.T, strict=True):
        device = decoded.lost.device
        screen = screen or Frame.grey(*decoded.frame.y.shape, device=device)  # type: ignore[misc]
        screen = screen.where(held, decoded.frame) if held.any() else decoded.frame
        tainted = (
            torch.zeros_like(decoded.tainted) if freezes and decoded.tainted is not None else decoded.tainted
        )
        yield dataclasses.replace(decoded, frame=screen, tainted=tainted, held=held.to(device))


def restored(frames: Iterable[DecodedFrame], restorer: Restorer) -> Iterator[DecodedFrame]:
    """Slide the restorer's window over frames that have their ``tainted`` marks."""
    frames = iter(frames)
    past: deque[DecodedFrame] = deque(maxlen=restorer.history)
    ahead = deque(itertools.islice(frames, restorer.lookahead + 1))
    while ahead:
        window = (*past, *ahead)
        present = ahead.popleft()
        frame = restorer(Window(window, tuple(f.tainted for f in window if f.tainted is not None), len(past)))
        if not isinstance(frame, Frame) or frame.y.shape != present.frame.y.shape:
            raise InputError(
                f"{restorer.name} must return a Frame as large as those of its window, "
                f"{tuple(present.frame.y.shape)}."
            )
        yield dataclasses.replace(present, frame=frame)
        past.append(present)
        ahead.extend(itertools.islice(frames, 1))
