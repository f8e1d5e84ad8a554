"""Frequency selective extrapolation of 4x4 cells, steered along the edge that runs through each."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from framemend.ops.cpu import kernel, launch
from framemend.ops.dispatch import FastOp, lazily

CELL = 4
"""Side of the squares that are filled in one step."""

_SIDE = 32
_ROWS = _SIDE // 2 + 1
_BINS = _ROWS * _SIDE
_PLACE = 1023
"""The low bits of a score, which give way to its bin, so that one maximum finds both."""

_GAIN = 0.3
"""The share of a wave that one iteration takes. Waves are not orthogonal on a window with holes."""

# The rest was fitted to the training clips.
_FADING = 0.62
"""What is left of a pixel's weight with each pixel of distance from the cell."""
_LOW_PASS = 12
"""How fast the liking for a wave falls, for each cycle a pixel."""
_STRETCH_PLACES, _STRETCH_WAVES, _EDGE_BOOST = 0.8, 0.99, 0.4
"""How far a perfect edge stretches both distances, and the power by which a weak one is made stronger."""
_NOISE = 10
"""A floor of squared gradient, which keeps a flat area from having a direction."""


@FastOp
def pursue(residual: Tensor, window: Tensor, prior: Tensor, iterations: int) -> Tensor:
    """Explain weighted pixels greedily by pairs of conjugate waves, without leaving the frequency domain.

    All is float32, with real and imaginary parts along the second axis.

    Args:
        residual: ``(n, 2, 17, 32)``, the upper half of the spectrum of the weighted pixels.
        window: ``(n, 2, 32, 32)``, the spectrum of the weights, which add up to one.
        prior: ``(n, 17, 32)``, multiplies the energy of each bin when the next wave is chosen.
        iterations: How many waves are chosen.

    Returns:
        The amplitudes of the waves, as large as ``residual``.
    """
    cell = torch.arange(len(residual), device=residual.device)
    bins = torch.arange(_BINS, dtype=torch.int32, device=residual.device)
    shifted = window.repeat(1, 1, 2, 2).unfold(2, _ROWS, 1).unfold(3, _SIDE, 1)
    real, imaginary = residual.flatten(2).unbind(1)
    amplitudes = residual.new_zeros(len(residual), 2, _BINS)
    for _ in range(iterations):
        scores = (real * real + imaginary * imaginary) * prior.flatten(1)
        best = (scores.view(torch.int32) & ~_PLACE | bins).amax(1).long() & _PLACE
        u, v = best >> 5, best & 31
        # A wave that is its own conjugate would count twice.
        gain = torch.where((u | v) & 15 == 0, _GAIN / 2, _GAIN).float()
        a, b = (real[cell, best] * gain)[:, None], (imaginary[cell, best] * gain)[:, None]
        amplitudes[cell, :, best] += torch.cat([a, b], 1)
        pr, pi = shifted[cell, :, _SIDE - u, _SIDE - v].flatten(2).unbind(1)
        qr, qi = shifted[cell, :, u, v].flatten(2).unbind(1)
        real, imaginary = real - (a * (pr + qr) - b * (pi - qi)), imaginary - (a * (pi + qi) + b * (pr - qr))
    return amplitudes.view(residual.shape)


@kernel
def _pursue(
    start: int,
    stop: int,
    residual: np.ndarray,
    window: np.ndarray,
    prior: np.ndarray,
    count: int,
    out: np.ndarray,
) -> None:
    real = np.empty(_BINS, np.float32)
    imaginary = np.empty(_BINS, np.float32)
    scores = np.empty(_BINS, np.float32)
    wr, wi = np.empty(2 * _SIDE**2, np.float32), np.empty(2 * _SIDE**2, np.float32)
    keys = scores.view(np.int32)
    for n in range(start, stop):
        for i in range(_BINS):
            real[i], imaginary[i] = residual[n, 0, i], residual[n, 1, i]
        # Each row twice over, so that a shifted row is contiguous.
        for y in range(_SIDE):
            for x in range(_SIDE):
                wr[64 * y + x] = wr[64 * y + _SIDE + x] = window[n, 0, y, x]
                wi[64 * y + x] = wi[64 * y + _SIDE + x] = window[n, 1, y, x]
        for _ in range(count):
            for i in range(_BINS):
                scores[i] = (real[i] * real[i] + imaginary[i] * imaginary[i]) * prior[n, i]
            key = np.int32(0)
            for i in range(_BINS):
                key = max(key, np.int32(keys[i] & ~_PLACE | i))
            best = key & _PLACE
            u, v = best >> 5, best & 31
            gain = np.float32(_GAIN / 2 if (u | v) & 15 == 0 else _GAIN)
            a, b = real[best] * gain, imaginary[best] * gain
            out[n, 0, best] += a
            out[n, 1, best] += b
            for y in range(_ROWS):
                below, above = np.uint64(64 * (y - u & 31) + _SIDE - v), np.uint64(64 * (y + u & 31) + v)
                for x in range(_SIDE):
                    at, p, q = np.uint64(_SIDE * y + x), below + np.uint64(x), above + np.uint64(x)
                    real[at] -= a * (wr[p] + wr[q]) - b * (wi[p] - wi[q])
                    imaginary[at] -= a * (wi[p] + wi[q]) + b * (wr[p] - wr[q])


@pursue.cpu
def _pursue_cpu(residual: Tensor, window: Tensor, prior: Tensor, iterations: int) -> Tensor:
    out = torch.zeros(len(residual), 2, _BINS)
    launch(_pursue, len(out), residual.flatten(2), window, prior.flatten(1), iterations, out, grain=8)
    return out.view(residual.shape)


def _sample() -> tuple[Tensor, Tensor, Tensor, int]:
    generator = torch.Generator().manual_seed(0)
    shapes = (2, 2, _ROWS, _SIDE), (2, 2, _SIDE, _SIDE), (2, _ROWS, _SIDE)
    residual, window, prior = (torch.rand(shape, generator=generator) for shape in shapes)
    return residual - 0.5, window, prior, 12


pursue.cuda(lazily("framemend.conceal.extrapolation_triton", "pursue", _GAIN), _sample)


def radii(side: int) -> Tensor:
    """The distance of each pixel of a square from its middle, float64 ``(side, side)``."""
    steps = torch.arange(side, dtype=torch.float64) - (side - 1) / 2
    return torch.hypot(steps[:, None], steps)


def _quadratic_terms(y: Tensor, x: Tensor) -> Tensor:
    y, x = torch.broadcast_tensors(y[:, None], x)
    return torch.stack([y * y + x * x, y * y - x * x, 2 * y * x]).flatten(1)


class SpectralExtrapolator(nn.Module):
    """Models the known pixels round a cell as a sum of waves, and reads the cell from the model.

    Pixels weigh less with distance, and low frequencies are preferred. Where the gradients near the cell agree
    on an edge, both distances are stretched: pixels along the edge weigh more, and so do waves across it.

    Args:
        iterations: Waves in each model.

    Shape:
        - Input: uint8 ``(n, 32, 32)`` windows, and how far each pixel is trusted, from 0 to 1 in the dtype to work in.
        - Output: ``(n, 4, 4)``, their middles.
    """

    side = _SIDE

    def __init__(self, iterations: int) -> None:
        super().__init__()
        self.iterations = iterations
        steps = torch.arange(_SIDE, dtype=torch.float64)
        cycles, middle = torch.fft.fftfreq(_SIDE, dtype=torch.float64), steps[(_SIDE - CELL) // 2 :][:CELL]
        phases = torch.cartesian_prod(steps[:_ROWS], steps) @ torch.cartesian_prod(middle, middle).T
        phases = phases * (2 * math.pi / _SIDE)
        self.places = nn.Buffer(
            _quadratic_terms(steps - steps.mean(), steps - steps.mean()), persistent=False
        )
        self.frequencies = nn.Buffer(_quadratic_terms(cycles[:_ROWS], cycles), persistent=False)
        self.nearness = nn.Buffer(_FADING ** radii(_SIDE - 1), persistent=False)
        self.waves = nn.Buffer(2 * torch.cat([phases.cos(), -phases.sin()]), persistent=False)

    def forward(self, windows: Tensor, trust: Tensor) -> Tensor:
        pixels = windows.to(trust.dtype)
        edge = self._edge(pixels, trust)
        weights = (math.log(_FADING) * _stretched(self.places, _STRETCH_PLACES * edge)).exp().view_as(
            trust
        ) * trust
        weights /= weights.sum((1, 2), True)
        prior = (
            (-_LOW_PASS * _stretched(self.frequencies, -_STRETCH_WAVES * edge)).exp().view(-1, _ROWS, _SIDE)
        )
        mean = (pixels * weights).sum((1, 2), True)
        residual = torch.fft.rfftn((pixels - mean) * weights, dim=(2, 1))
        spectra = (torch.view_as_real(s).movedim(3, 1).float() for s in (residual, torch.fft.fft2(weights)))
        amplitudes = pursue(next(spectra), next(spectra), prior.float(), self.iterations)
        return (amplitudes.flatten(1).to(trust.dtype) @ self.waves.to(trust.dtype)).view(
            -1, CELL, CELL
        ) + mean

    def _edge(self, pixels: Tensor, trust: Tensor) -> Tensor:
        """``(n, 2)``: points at twice the angle of the gradients, and is nearly 1 long where they all agree."""
        falling, rising = pixels[:, 1:, 1:] - pixels[:, :-1, :-1], pixels[:, 1:, :-1] - pixels[:, :-1, 1:]
        least = trust[:, 1:].minimum(trust[:, :-1])
        weights = least[..., 1:].minimum(least[..., :-1]) * self.nearness
        terms = 2 * falling * rising, falling**2 - rising**2, falling**2 + rising**2 + _NOISE
        moments = torch.stack([(weights * term).sum((1, 2)) for term in terms], 1)
        edge = moments[:, :2] / moments[:, 2:]
        return edge * edge.norm(dim=1, keepdim=True).clamp(min=1e-9) ** -_EDGE_BOOST


def _stretched(terms: Tensor, edge: Tensor) -> Tensor:
    """Distances from the origin that grow faster along the gradient, with the area of each circle kept."""
    squares = terms[0] + edge @ terms[1:].to(edge.dtype)
    return (squares / (1 - edge.square().sum(1, True)).sqrt()).sqrt()
