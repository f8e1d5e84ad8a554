"""Short training clips with more motion than their sources have."""

import itertools
import math
from collections.abc import Sequence
from types import ModuleType

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from framemend.errors import InputError, check_range
from framemend.types import GREY, MACROBLOCK, Frame

_SPRITE = 96
"""Side of a moving layer's texture, in pixels."""

_CUT, _FADED, _BORDERED, _DEFOCUSED, _FIXED_CAMERA, _HAND_HELD = 0.05, 0.05, 0.25, 0.1, 0.2, 0.12
"""The shares of scenes with each effect. These and the ranges below are meant to span real footage, and are no fit."""


class SceneMaker:
    """Films clips again through a moving camera, with cut-outs of other clips moving in front.

    A scene skips frames or runs backwards, pans, zooms, rolls and shakes, and changes contrast and colour. Its
    layers accelerate, turn and bend. Some scenes have grain, defocus, fades, black borders or a cut.

    Args:
        frames: Frames in a scene.
        height: In pixels, a multiple of 16.
        width: As ``height``.
        plain_share: The share of scenes that only crop a clip and skip frames.
        speed: Scales all added motion.
    """

    def __init__(
        self,
        frames: int = 12,
        height: int = 192,
        width: int = 256,
        plain_share: float = 0.2,
        speed: float = 1.0,
    ) -> None:
        check_range("frames", frames, 2, 1000, whole=True)
        check_range("plain_share", plain_share, 0, 1)
        check_range("speed", speed, 0, 10)
        for name, side in ("height", height), ("width", width):
            check_range(name, side, 32, 4096, whole=True)
            if side % MACROBLOCK:
                raise InputError(f"{name} is {side}. Give a multiple of 16.")
        self.frames, self.height, self.width = frames, height, width
        self.plain_share, self.speed = plain_share, speed

    def __call__(self, clips: Sequence[Frame], random: np.random.Generator) -> Frame:
        """Make a scene out of ``clips``. In both, the batch dimension is time."""
        video = self._shot(clips, random)
        if random.random() < _CUT:
            cut = random.integers(1, self.frames)
            video[cut:] = self._shot(clips, random)[cut:]
        planes = video[:, 0], *functional.avg_pool2d(video[:, 1:], 2).unbind(1)
        return Frame(*((plane + GREY).round().clamp(0, 255).to(torch.uint8) for plane in planes))

    def _shot(self, clips: Sequence[Frame], random: np.random.Generator) -> Tensor:
        """Float YUV ``(frames, 3, height, width)``, with grey at zero."""
        plain = random.random() < self.plain_share
        footage = self._footage(clips, random)
        video = self._film(footage, random, still=plain or random.random() < _FIXED_CAMERA)
        if plain:
            return _framed(video, random)
        pace = self.speed * _log_uniform(random, 1, 12)
        for _ in range(random.choice([0, 1, 2, 4, 6, 9])):
            self._add_layer(video, self._footage(clips, random), pace, random)
        if random.random() < _FADED:
            video *= 1 - random.uniform(0, 0.5) * torch.linspace(0, 1, self.frames).view(-1, 1, 1, 1)
        if random.random() < _DEFOCUSED:
            video = _transforms().gaussian_blur(video, [5, 5], [random.uniform(0.4, 1.2)])
        grain = random.standard_normal(video[:, 0].shape, dtype=np.float32)
        video[:, 0] += torch.from_numpy(grain) * _log_uniform(random, 0.3, 3)
        return _framed(video, random)

    def _footage(self, clips: Sequence[Frame], random: np.random.Generator) -> Frame:
        clip = clips[int(random.integers(len(clips)))]
        times = np.arange(self.frames) * random.choice([1, 1, 2, 2, 3, 4]) * random.choice([-1, 1])
        times = (times + random.integers(clip.batch)) % max(1, 2 * clip.batch - 2)
        index = torch.from_numpy(np.minimum(times, 2 * clip.batch - 2 - times))  # Bounce at the ends.
        return clip.map(lambda plane: plane[index])

    def _film(self, footage: Frame, random: np.random.Generator, still: bool) -> Tensor:
        size = np.array(footage.y.shape[:0:-1])
        view = np.array([self.width, self.height])
        scale = _log_uniform(random, 0.9, max(1.3, min(2.5, *(size / view))))
        slack = np.maximum(size - scale * view, 0) / 2
        speed = 0 if still else self.speed
        pan = self._path(random, speed * _log_uniform(random, 0.3, 12), 2) * [1, random.uniform(0.1, 1)]
        if random.random() < _HAND_HELD:
            pan += self.speed * _log_uniform(random, 0.1, 1) * random.standard_normal(pan.shape)
        zoom = self._path(random, speed * _log_uniform(random, 0.0005, 0.02), 1)[:, 0]
        roll = self._path(random, speed * _log_uniform(random, 0.0002, 0.006), 1)[:, 0]
        turn = random.choice([0, 0, 0, 0, np.pi / 2, random.uniform(-np.pi, np.pi)])
        linear = _similarity(scale * np.exp(zoom), roll + turn) * [random.choice([-1, 1]), 1]
        grid = _grid(linear, random.uniform(-slack, slack) + scale * pan, view, size)
        luma = (footage.y.float() - GREY)[:, None]
        chroma = torch.stack([footage.u, footage.v], 1).float() - GREY
        planes = [
            functional.grid_sample(source, grid, mode, "reflection", align_corners=False)
            for source, mode in ((luma, "bicubic"), (chroma, "bilinear"))
        ]
        return _recolour(torch.cat(planes, 1), random)

    def _add_layer(self, video: Tensor, footage: Frame, pace: float, random: np.random.Generator) -> None:
        """Draw a blob of ``footage`` over ``video``, smeared along its path as by an open shutter."""
        view, size = np.array([self.width, self.height]), np.array([_SPRITE, _SPRITE])
        path = self._path(random, pace * random.uniform(0.4, 1.5), 2) + random.uniform(-view, view) / 2
        angle = self._path(random, pace * _log_uniform(random, 0.001, 0.015), 1)[:, 0] + random.uniform(0, 7)
        zoom = self._path(random, pace * 0.002, 1)[:, 0]
        linear = _similarity(_log_uniform(random, 0.4, 1.3) * np.exp(zoom), angle)
        linear *= np.array([[_log_uniform(random, 1, 3)], [1]])
        bend = self._path(random, pace * random.uniform(0, 0.4) * 2 / _SPRITE, 50).reshape(-1, 2, 5, 5)
        grid = _grid(linear, -np.einsum("tij,tj->ti", linear, path), view, size)
        grid += _smooth(bend, self.height, self.width).permute(0, 2, 3, 1)
        sprite = _sprite(footage, random)
        smear = np.einsum("tij,tj->ti", linear, np.gradient(path, axis=0)) * random.uniform(0, 0.5) / _SPRITE
        shifts = (
            _grid(np.tile(np.eye(2), (self.frames, 1, 1)), s * smear * _SPRITE / 2, size, size)
            for s in (-1, 1)
        )
        if np.abs(smear).max() * _SPRITE > 2:
            sprite = (
                sprite + sum(functional.grid_sample(sprite, s, align_corners=False) for s in shifts)
            ) / 3
        layer = functional.grid_sample(sprite, grid, align_corners=False)
        video.mul_(1 - layer[:, 3:]).add_(layer[:, :3])

    def _path(self, random: np.random.Generator, speed: float, dimensions: int) -> np.ndarray:
        """``(frames, dimensions)``, centred on zero, with a velocity that drifts and shakes."""
        start, drift, shake = (random.standard_normal((n, dimensions)) for n in (1, self.frames, self.frames))
        unrest = _log_uniform(random, 0.03, 0.5)
        path = speed * (start + unrest * (drift.cumsum(0) + random.uniform(0, 0.5) * shake)).cumsum(0)
        return path - path.mean(0)


def _framed(video: Tensor, random: np.random.Generator) -> Tensor:
    """Now and then with black bars at some of its sides, as footage from tape has."""
    if random.random() < _BORDERED:
        for axis, far in itertools.product((1, 2), (False, True)):
            width = int(random.integers(1, 9) * (random.random() < 0.5))
            video[:, 0].narrow(axis, far * (video.shape[axis + 1] - width), width).fill_(16 - GREY)
    return video


def _sprite(footage: Frame, random: np.random.Generator) -> Tensor:
    """Premultiplied YUVA ``(frames, 4, 96, 96)``: a random crop with a ragged outline."""
    height, width = footage.u.shape[1:]
    side = min(height, width, int(random.integers(_SPRITE // 2, _SPRITE)))
    top, left = random.integers(height - side + 1), random.integers(width - side + 1)
    crops = (
        _transforms().resized_crop(plane[:, None], s * top, s * left, s * side, s * side, [_SPRITE] * 2)
        for plane, s in zip(footage.planes, (2, 1, 1), strict=True)
    )
    texture = torch.cat(list(crops), 1).float() - GREY
    axis = torch.linspace(-1, 1, _SPRITE)
    knots = random.integers(3, 10)
    outline = 0.65 + 0.3 * _smooth(random.standard_normal((1, 1, knots, knots)), _SPRITE, _SPRITE)
    alpha = ((outline.clamp(max=0.95) - torch.hypot(axis, axis[:, None])) * _SPRITE / 3).clamp(0, 1)
    return torch.cat([_recolour(texture, random) * alpha, alpha.expand(footage.batch, -1, -1, -1)], 1)


def _recolour(video: Tensor, random: np.random.Generator) -> Tensor:
    gains = [random.uniform(0.7, 1.4) * random.choice([1, 1, 1, -1]), *random.uniform(-1.4, 1.4, 2)]
    video *= torch.tensor(gains, dtype=torch.float32).view(3, 1, 1)
    video[:, 0] += random.uniform(-20, 20) - video[:, 0].mean() / 2
    return video


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _similarity(scale: np.ndarray, angle: np.ndarray) -> np.ndarray:
    cosine, sine = scale * np.cos(angle), scale * np.sin(angle)
    return np.stack([cosine, -sine, sine, cosine], -1).reshape(-1, 2, 2)


def _grid(linear: np.ndarray, offset: np.ndarray, view: np.ndarray, source: np.ndarray) -> Tensor:
    """Sampling positions ``linear @ (x, y) + offset``, in pixels from the centres of view and source."""
    theta = np.concatenate([linear * view, 2 * offset[..., None]], -1) / source[:, None]
    return functional.affine_grid(torch.from_numpy(theta).float(), [len(theta), 1, view[1], view[0]], False)


def _smooth(knots: np.ndarray, height: int, width: int) -> Tensor:
    return _transforms().resize(torch.from_numpy(knots).float(), [height, width], antialias=False)


def _transforms() -> ModuleType:
    """torchvision takes seconds to import, which only a training should pay."""
    from torchvision.transforms.v2 import functional

    return functional
