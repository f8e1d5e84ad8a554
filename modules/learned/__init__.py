"""Learned concealment: adapters for outside models, training data, and our own network."""

from framemend.learned.adapter import ModelConcealer, ModelShapeConcealer
from framemend.learned.loading import load_model

__all__ = ["ModelConcealer", "ModelShapeConcealer", "load_model"]
