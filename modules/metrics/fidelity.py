"""The PSNRs and SSIMs that a run can choose among."""

import contextlib
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.errors import InputError, check_choice
from framemend.metrics.base import Comparison, Metric
from framemend.metrics.picture import MAX_PSNR, block_areas, decibels, plane_errors, ssim_from_sums, ssim_sums

_PLANE_WEIGHTS = {"y": {0: 1}, "u": {1: 1}, "v": {2: 1}, "yuv": {0: 6, 1: 1, 2: 1}}
"""The combined PSNR weighs the decibels of the planes 6:1:1, as the comparisons of video codecs do."""

# Wang, Simoncelli and Bovik, "Multiscale structural similarity for image quality assessment", 2003.
_SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
_WINDOW, _SIGMA, _C1, _C2 = 11, 1.5, (0.01 * 255) ** 2, (0.03 * 255) ** 2


class Psnr(Metric):
    """The PSNR of each frame, on the true area of the picture.

    Args:
        plane: ``y``, ``u``, ``v``, or ``yuv`` for (6 Y + U + V) / 8.
        region: For luma alone: ``roi`` or ``lost`` scores only those macroblocks, in the frames that have any.
    """

    def __init__(self, plane: str = "y", region: str | None = None) -> None:
        super().__init__()
        check_choice("plane", plane, tuple(_PLANE_WEIGHTS))
        check_choice("region", region, (None, "roi", "lost") if plane == "y" else (None,))
        self.weights, self.region = _PLANE_WEIGHTS[plane], region

    def forward(self, comparison: Comparison) -> Tensor:
        """int64 ``(trials, planes, 2)``: the squared error and the number of pixels."""
        return torch.stack([self._sums(comparison, index) for index in self.weights], 1)

    def _sums(self, comparison: Comparison, index: int) -> Tensor:
        if self.region:
            errors, info = comparison.luma_errors, comparison.info
            inside = comparison.lost if self.region == "lost" else comparison.roi
            if inside is None:
                return errors.new_zeros(len(errors), 2)
            areas = block_areas(info.height, info.width, errors.device).expand_as(errors)
            return (torch.stack([errors, areas], 1) * inside.unsqueeze(1)).sum((2, 3))
        planes, source = comparison.planes(index)
        errors = plane_errors(planes, source) if index else comparison.luma_errors.sum((1, 2))
        return torch.stack([errors, torch.full_like(errors, source.numel())], 1)

    def finish(self, outputs: np.ndarray) -> np.ndarray:
        planes = decibels(*torch.from_numpy(outputs).unbind(-1)).numpy()
        return np.average(planes, -1, list(self.weights.values()))


class Ssim(Metric):
    """The luma SSIM of FFmpeg and x264.

    Args:
        in_decibels: Give -10 log10(1 - SSIM). As in FFmpeg, that of a clip comes from its mean SSIM.
    """

    def __init__(self, in_decibels: bool = False) -> None:
        super().__init__()
        self.in_decibels = in_decibels

    def forward(self, comparison: Comparison) -> Tensor:
        return ssim_sums(
            comparison.frame.y, comparison.source.y, comparison.info.height, comparison.info.width
        )

    def finish(self, outputs: np.ndarray) -> np.ndarray:
        plain = ssim_from_sums(torch.from_numpy(outputs)).numpy()
        return _to_decibels(1 - plain) if self.in_decibels else plain

    def summarise(self, curves: np.ndarray) -> np.ndarray:
        if self.in_decibels:
            return _to_decibels(super().summarise(10 ** (-curves / 10)))
        return super().summarise(curves)


def _to_decibels(dissimilarity: np.ndarray) -> np.ndarray:
    return -10 * np.log10(np.maximum(dissimilarity, 10 ** (-MAX_PSNR / 10)))


@contextlib.contextmanager
def _without_cudnn() -> Iterator[None]:
    """Its TF32 would round the variances away. ``cudnn.flags`` raises an error once ``fp32_precision`` is set."""
    before, torch.backends.cudnn.enabled = torch.backends.cudnn.enabled, False
    try:
        yield
    finally:
        torch.backends.cudnn.enabled = before


class MultiScaleSsim(Metric):
    """The luma MS-SSIM of Wang, Simoncelli and Bovik: five scales, with Gaussian windows of 11x11 pixels."""

    def __init__(self) -> None:
        super().__init__()
        taps = torch.exp(-((torch.arange(_WINDOW) - _WINDOW // 2) ** 2) / (2 * _SIGMA**2))
        self.taps = nn.Buffer((taps / taps.sum()).expand(5, 1, 1, -1).clone(), persistent=False)

    def forward(self, comparison: Comparison) -> Tensor:
        planes, source = comparison.planes(0)
        smallest = _WINDOW * 2 ** (len(_SCALE_WEIGHTS) - 1)
        if min(source.shape[1:]) < smallest:
            raise InputError(
                f"MS-SSIM needs pictures of at least {smallest}x{smallest} pixels for its five scales. "
                "Use ssim_y, or a larger source.size."
            )
        # About mid-grey, the variances lose less to float32's rounding.
        pair = torch.stack([planes, source.expand_as(planes)], 1).float() - 128
        product = pair.new_ones(len(pair))
        for scale, weight in enumerate(_SCALE_WEIGHTS, 1):
            terms = torch.cat([pair, pair * pair, pair[:, :1] * pair[:, 1:]], 1)
            with _without_cudnn():
                rows = functional.conv2d(
                    terms.contiguous(memory_format=torch.channels_last), self.taps, groups=5
                )
                a, b, aa, bb, ab = functional.conv2d(rows, self.taps.mT, groups=5).unbind(1)
            similarity = (2 * (ab - a * b) + _C2) / (aa - a * a + bb - b * b + _C2)
            if scale == len(_SCALE_WEIGHTS):
                a, b = a + 128, b + 128
                similarity = similarity * (2 * a * b + _C1) / (a * a + b * b + _C1)
            product = product * similarity.mean((1, 2)).clamp_min(0) ** weight
            pair = functional.avg_pool2d(pair, 2)
        return product
