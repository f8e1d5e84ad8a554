"""Learned concealment: adapters for outside models, training data, and our own network."""

from framemend.learned.adapter import ModelConcealer, ModelShapeConcealer
from framemend.learned.concealer import LearnedConcealer
from framemend.learned.dataset import LossyScenes, Pairs
from framemend.learned.differentiable import leaky_blend, warp
from framemend.learned.loading import load_model
from framemend.learned.scenes import SceneMaker

__all__ = [
    "LearnedConcealer",
    "LossyScenes",
    "ModelConcealer",
    "ModelShapeConcealer",
    "Pairs",
    "SceneMaker",
    "leaky_blend",
    "load_model",
    "warp",
]
