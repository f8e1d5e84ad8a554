"""A face tracker for ordinary clips: it detects now and then, and follows by SAD in between."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from framemend.errors import check_range
from framemend.ops.sad import SadMatcher
from framemend.roi.detector import Face, FaceDetector
from framemend.roi.features import cut, resize
from framemend.roi.tracker import Tracker, batches
from framemend.types import SourceFrame, VideoInfo

_LOOK, _REACH = 16, 5
"""The side of the patch by which a face is followed, and how far it is searched for."""
_SPREAD = 32
"""The mean deviation that a patch is scaled to."""
_CUT = 0.8 * _SPREAD
"""The mean difference of two thumbnails, or of two looks, from which they show different things."""
_WEAKEST = -4.0
"""The score from which a candidate is watched, and which a track gets when nothing is found at its place."""
_MEMORY = 0.7
"""The weight of a track's earlier scores at each detection."""


def _normalised(patches: Tensor, margin: int = 0) -> Tensor:
    """uint8 patches with one mean and contrast inside the margin, whatever the lighting."""
    values = patches.float()
    inner = values[:, margin : patches.shape[1] - margin, margin : patches.shape[2] - margin]
    mean = inner.mean((1, 2), keepdim=True)
    gain = _SPREAD / (inner - mean).abs().mean((1, 2), keepdim=True).clamp_min(2)
    return ((values - mean) * gain + 128).round().clamp(0, 255).to(torch.uint8)


@dataclass
class _Track:
    """A face with the running mean of its scores, its look at the last detection, and its best score so far."""

    face: Face
    look: Tensor
    peak: float


class RobustTracker(Tracker):
    """Finds any number of faces, at any size and in any light, or none.

    Args:
        interval: Frames from one detection to the next. A change of scene brings one on at once.
        smallest: The smallest face, as a share of the picture's shorter side.
        threshold: The log-odds from which a face is reported. Lower it to miss fewer, and invent more.
        most: The largest number of faces in a frame.
        engine: What computes the SADs; by default the encoder's matcher.
    """

    def __init__(
        self,
        interval: int = 8,
        smallest: float = 0.11,
        threshold: float = 2.0,
        most: int = 6,
        engine: SadMatcher | None = None,
    ) -> None:
        super().__init__()
        check_range("interval", interval, 1, 10_000, whole=True)
        check_range("smallest", smallest, 0.01, 1)
        check_range("threshold", threshold, _WEAKEST, 100)
        check_range("most", most, 1, 100, whole=True)
        self.interval, self.smallest, self.threshold, self.most = interval, smallest, threshold, most
        self.detector = FaceDetector(engine or SadMatcher())

    def track(self, frames: Iterable[SourceFrame], info: VideoInfo) -> Iterator[Tensor]:
        tracks: list[_Track] = []
        last, waited = None, 0
        for batch in batches(frames, info, self.detector.fine.templates.device):
            y = batch.y[:, : info.height, : info.width]
            u, v = (
                plane[:, : (info.height + 1) // 2, : (info.width + 1) // 2] for plane in (batch.u, batch.v)
            )
            step = max(1, min(y.shape[1:]) // 64)
            thumbnails = _normalised(resize(y[:, ::step, ::step], (_LOOK, _LOOK)))
            before = torch.cat([thumbnails[:1] if last is None else last, thumbnails[:-1]])
            cuts = (self.detector.engine.volume(thumbnails, before).flatten() > _CUT * _LOOK**2).tolist()
            last, keys = thumbnails[-1:], []
            for index, is_cut in enumerate(cuts):
                waited = 0 if is_cut else waited
                keys += [] if waited else [index]
                waited = (waited + 1) % self.interval
            smallest = max(self.smallest * min(y.shape[1:]), 12)
            found = (
                dict(zip(keys, self.detector(y[keys], u[keys], v[keys], smallest), strict=True))
                if keys
                else {}
            )
            for index, luma in enumerate(y):
                tracks = [] if cuts[index] else self._follow(tracks, luma)
                if index in found:
                    tracks = self._update(tracks, found[index], luma)
                shown = [track.face for track in tracks if self._is_shown(track)]
                yield torch.tensor(
                    [[f.x - f.side / 2, f.y - f.side / 2, f.side, f.side] for f in shown]
                ).view(-1, 4)

    def _is_shown(self, track: _Track) -> bool:
        return track.peak > self.threshold

    def _follow(self, tracks: list[_Track], luma: Tensor) -> list[_Track]:
        """Move each face that is shown to the best match of its look; drop it where nothing is like it."""
        moving = [track for track in tracks if self._is_shown(track)]
        if not moving:
            return tracks
        side = _LOOK + 2 * _REACH
        windows = torch.stack(
            [cut(luma, t.face.x, t.face.y, t.face.side * side / _LOOK, side) for t in moving]
        )
        match = self.detector.engine.locate(
            torch.stack([t.look for t in moving]), _normalised(windows, _REACH)
        )
        for track, (dy, dx), cost in zip(moving, match.vectors.tolist(), match.cost.tolist(), strict=True):
            x, y, size, _ = track.face
            if cost < _CUT * _LOOK**2:
                track.face = track.face._replace(x=x + dx * size / _LOOK, y=y + dy * size / _LOOK)
        return tracks

    def _update(self, tracks: list[_Track], found: list[Face], luma: Tensor) -> list[_Track]:
        """Weigh each track against the detection at its place, and start one for every other detection."""
        found = [face for face in found if face.score > _WEAKEST]
        faces: list[tuple[Face, float]] = []
        for track in tracks:
            old = track.face
            new = next((f for f in found if f.overlaps(old)), None)
            if new is None:
                faces.append(
                    (old._replace(score=_MEMORY * old.score + (1 - _MEMORY) * _WEAKEST), track.peak - 0.5)
                )
                continue
            found.remove(new)
            trust = float(torch.tensor(new.score - old.score).sigmoid())
            x, y, side = (a + trust * (b - a) for a, b in zip(old[:3], new[:3], strict=True))
            score = _MEMORY * old.score + (1 - _MEMORY) * new.score
            faces.append((Face(x, y, side, score), max(track.peak - 0.25, score)))
        faces += [(face, face.score) for face in found]
        kept: list[_Track] = []
        for face, peak in sorted(faces, key=lambda pair: -pair[1]):
            if peak > _WEAKEST and len(kept) < self.most and not any(face.overlaps(t.face) for t in kept):
                kept.append(
                    _Track(face, _normalised(cut(luma, face.x, face.y, face.side, _LOOK)[None])[0], peak)
                )
        return kept
