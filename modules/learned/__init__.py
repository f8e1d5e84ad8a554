"""Learned concealment: adapters for outside models, training data, and our own network."""

from framemend.learned.adapters.concealers import ModelConcealer, ModelShapeConcealer
from framemend.learned.adapters.loading import load_model
from framemend.learned.adapters.propainter import ProPainter
from framemend.learned.adapters.restorer import ModelRestorer
from framemend.learned.network.concealer import LearnedConcealer
from framemend.learned.training.dataset import LossyScenes, Pairs
from framemend.learned.training.differentiable import leaky_blend, redecode, warp
from framemend.learned.training.losses import CharbonnierLoss, SquaredError, SsimLoss
from framemend.learned.training.scenes import SceneMaker

__all__ = [
    "CharbonnierLoss",
    "LearnedConcealer",
    "LossyScenes",
    "ModelConcealer",
    "ModelRestorer",
    "ModelShapeConcealer",
    "Pairs",
    "ProPainter",
    "SceneMaker",
    "SquaredError",
    "SsimLoss",
    "leaky_blend",
    "load_model",
    "redecode",
    "warp",
]
