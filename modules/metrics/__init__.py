"""Scoring pictures, shapes and rate-distortion curves."""

from framemend.metrics.base import Comparison, Metric
from framemend.metrics.bjontegaard import bd_rate
from framemend.metrics.fidelity import MultiScaleSsim, Psnr, Ssim
from framemend.metrics.outside import ImageMetric
from framemend.metrics.picture import MAX_PSNR, psnr, ssim
from framemend.metrics.shape import ShapeScores
from framemend.metrics.timing import ConcealerTime
from framemend.metrics.vmaf import Vmaf

__all__ = [
    "MAX_PSNR",
    "Comparison",
    "ConcealerTime",
    "ImageMetric",
    "Metric",
    "MultiScaleSsim",
    "Psnr",
    "ShapeScores",
    "Ssim",
    "Vmaf",
    "bd_rate",
    "psnr",
    "ssim",
]
