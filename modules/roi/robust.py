"""A face tracker for ordinary clips: it detects now and then, and follows by SAD in between."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from framemend.errors import check_range
from framemend.ops.sad import SadMatcher
from framemend.roi.detector import Face, FaceDetector
from framemend.roi.features import cut, skin
from framemend.roi.tracker import Tracker, batches
from framemend.types import Frame, SourceFrame, VideoInfo

_LOOK, _REACH = 16, 7
"""The side of the patch by which a face is followed, and how far it is searched for."""
_STRIDE = 4
"""How many frames are searched at once, all round the same places."""
_SPREAD = 32
"""The mean deviation that a patch is scaled to."""
_UNLIKE = 0.8 * _SPREAD * _LOOK**2
"""The SAD from which two thumbnails, or two looks, show different things."""
_WEAKEST = -4.0
"""The score from which a candidate is watched, and which a track gets when nothing is found at its place."""
_MEMORY = 0.7
"""The weight of a track's earlier scores at each detection."""
_FADE = 0.5
"""The most that a track's standing falls at a weak detection, so that it outlasts a turn of the head."""
_HYSTERESIS = 3.0
"""How far below the threshold a face that is being reported must fall to be dropped."""
_SMALLEST_PIXELS = 12
_ENOUGH_PIXELS = 24
"""Pictures are shrunk while the smallest face keeps so many pixels."""


def _normalised(patches: Tensor, margin: int = 0) -> Tensor:
    """uint8 patches with one mean and contrast inside the margin, whatever the lighting."""
    values = patches.float()
    inner = values[:, margin : patches.shape[1] - margin, margin : patches.shape[2] - margin]
    mean = inner.mean((1, 2), keepdim=True)
    gain = _SPREAD / (inner - mean).abs().mean((1, 2), keepdim=True).clamp_min(2)
    return ((values - mean) * gain + 128).round().clamp(0, 255).to(torch.uint8)


def _shrunk(batch: Frame, info: VideoInfo, factor: int) -> list[Tensor]:
    """The planes without their padding, as means of ``factor`` by ``factor`` pixels."""
    planes = [
        plane[:, : -(-info.height // scale), : -(-info.width // scale)]
        for plane, scale in zip(batch.planes, (1, 2, 2), strict=True)
    ]
    return (
        planes if factor == 1 else [functional.avg_pool2d(p.float(), factor).round().byte() for p in planes]
    )


@dataclass
class _Track:
    """A face with the running mean of its scores, the fading peak of that mean, and its last detected look."""

    face: Face
    standing: float
    look: Tensor
    shown: bool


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
        interval: int = 12,
        smallest: float = 0.11,
        threshold: float = 3.0,
        most: int = 6,
        engine: SadMatcher | None = None,
    ) -> None:
        super().__init__()
        check_range("interval", interval, 1, 10_000, whole=True)
        check_range("smallest", smallest, 0.01, 1)
        check_range("threshold", threshold, _WEAKEST, 100)
        check_range("most", most, 1, 20, whole=True)
        self.interval, self.smallest, self.threshold, self.most = interval, smallest, threshold, most
        self.detector = FaceDetector(engine or SadMatcher())

    def track(self, frames: Iterable[SourceFrame], info: VideoInfo) -> Iterator[Tensor]:
        smallest = max(self.smallest * min(info.width, info.height), _SMALLEST_PIXELS)
        factor = max(1, int(smallest / _ENOUGH_PIXELS))
        tracks: list[_Track] = []
        last, waited = None, 0
        for batch in batches(frames, info, self.detector.vote.device):
            y, u, v = _shrunk(batch, info, factor)
            cuts, last = self._scene_cuts(y, last)
            keys = []
            for index, is_cut in enumerate(cuts):
                if is_cut or not waited:
                    keys.append(index)
                    waited = self.interval
                waited -= 1
            skins = skin(u[keys], v[keys])
            proposals = self.detector.propose(y[keys], smallest / factor, skins) if keys else []
            ahead: list[list[Face]] = []
            for index, luma in enumerate(y):
                if not ahead:
                    stop = min([index + _STRIDE, *(key + 1 for key in keys if key >= index)])
                    ahead = self._follow(self._shown(tracks), y[index:stop])
                for track, face in zip(self._shown(tracks), ahead.pop(0), strict=True):
                    track.face = face
                if index in keys:
                    tracks, key = [] if cuts[index] else tracks, keys.index(index)
                    found = self.detector(luma, skins[key], proposals[key] + [track.face for track in tracks])
                    tracks = self._update(tracks, found, luma)
                faces = (track.face for track in self._shown(tracks))
                boxes = [[f.x - f.side / 2, f.y - f.side / 2, f.side, f.side] for f in faces]
                yield torch.tensor(boxes).view(-1, 4) * factor

    def _shown(self, tracks: list[_Track]) -> list[_Track]:
        return [track for track in tracks if track.shown]

    def _scene_cuts(self, luma: Tensor, last: Tensor | None) -> tuple[list[bool], Tensor]:
        """Whether each picture is unlike the one before, and the last thumbnail, for the next batch."""
        step = max(1, min(luma.shape[1:]) // 64)
        thumbnails = _normalised(functional.adaptive_avg_pool2d(luma[:, ::step, ::step].float(), _LOOK))
        before = torch.cat([thumbnails[:1] if last is None else last, thumbnails[:-1]])
        return (self.detector.engine.volume(thumbnails, before).flatten() > _UNLIKE).tolist(), thumbnails[-1:]

    def _follow(self, tracks: list[_Track], luma: Tensor) -> list[list[Face]]:
        """For each picture, each face at the best match of its look. Where nothing is like it, it stays."""
        if not tracks:
            return [[]]
        side, faces = _LOOK + 2 * _REACH, [track.face for track in tracks]
        looks = torch.stack([track.look for track in tracks] * len(luma))
        match = self.detector.engine.locate(looks, _normalised(cut(luma, faces, side / _LOOK, side), _REACH))
        moves = (match.vectors * (match.cost < _UNLIKE)[:, None] / _LOOK).view(len(luma), -1, 2).tolist()
        return [
            [
                f._replace(x=f.x + dx * f.side, y=f.y + dy * f.side)
                for f, (dy, dx) in zip(faces, row, strict=True)
            ]
            for row in moves
        ]

    def _update(self, tracks: list[_Track], found: list[Face], luma: Tensor) -> list[_Track]:
        """Weigh each track against the detection at its place, and start one for every other detection."""
        found = [face for face in found if face.score > _WEAKEST]
        weighed: list[tuple[Face, float, bool]] = []
        for track in tracks:
            old = track.face
            if new := next(filter(old.overlaps, found), None):
                found.remove(new)
            fade = _FADE if new else 4 * _FADE
            new = new or old._replace(score=_WEAKEST)
            trust = (1 + math.tanh((new.score - old.score) / 2)) / 2
            x, y, side = (a + trust * (b - a) for a, b in zip(old[:3], new[:3], strict=True))
            score = _MEMORY * old.score + (1 - _MEMORY) * new.score
            weighed.append((Face(x, y, side, score), max(track.standing - fade, score), track.shown))
        weighed += [(face, face.score, False) for face in found]
        kept: dict[Face, tuple[float, bool]] = {}
        for face, standing, shown in sorted(weighed, key=lambda entry: -entry[1]):
            if standing > _WEAKEST + 1 and len(kept) < self.most and not any(map(face.overlaps, kept)):
                kept[face] = standing, standing > self.threshold - _HYSTERESIS * shown
        if not kept:
            return []
        looks = _normalised(cut(luma, list(kept), 1, _LOOK))
        return [_Track(f, kept[f][0], look, kept[f][1]) for f, look in zip(kept, looks, strict=True)]
