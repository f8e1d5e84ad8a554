"""Scoring pictures, shapes and rate-distortion curves."""

from framemend.metrics.bjontegaard import bd_rate
from framemend.metrics.picture import MAX_PSNR, psnr, ssim
from framemend.metrics.shape import ShapeScores

__all__ = ["MAX_PSNR", "ShapeScores", "bd_rate", "psnr", "ssim"]
