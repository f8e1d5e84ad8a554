"""Learned concealment: adapters for outside models, training data, and our own network."""

from framemend.learned.adapters.concealers import ModelConcealer, ModelShapeConcealer
from framemend.learned.adapters.loading import load_model
from framemend.learned.network.concealer import LearnedConcealer
from framemend.learned.training.dataset import LossyScenes, Pairs
from framemend.learned.training.differentiable import leaky_blend, warp
from framemend.learned.training.scenes import SceneMaker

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
