"""Taking some trials out of a decoder's state, and putting them back.

A state is made of tensors whose first dimension is the batch, in tuples and dataclasses. A dataclass's field that
sums up the whole batch has, under :data:`OF_BATCH` in its metadata, a function from the values of the parts to one
that holds for any mix of their trials.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

from torch import Tensor

T = TypeVar("T")

OF_BATCH = "of_batch"


class InseparableError(Exception):
    """The state has parts that belong to no single trial, or two states are not built alike."""


class Rows:
    """Some trials of a batch. Tensors that several states share stay shared.

    Args:
        indices: int64, the trials.
        batch: How many there are in all.
    """

    def __init__(self, indices: Tensor, batch: int) -> None:
        self.indices, self._batch = indices, batch
        self._made: dict[tuple[int, ...], tuple[Tensor, tuple[Tensor, ...]]] = {}

    def of(self, whole: T) -> T:
        """The state of these trials alone."""
        return self._mapped(lambda own: own[self.indices.to(own.device)], whole)

    def into(self, whole: T, part: T) -> T:
        """A copy of ``whole`` in which these trials have the state ``part``."""
        return self._mapped(lambda own, new: own.index_copy(0, self.indices.to(own.device), new), whole, part)

    def _mapped(self, function: Callable[..., Tensor], first: Any, *others: Any) -> Any:
        states = first, *others
        if any(type(other) is not type(first) for other in others):
            raise InseparableError
        if isinstance(first, Tensor):
            if first.shape[:1] != (self._batch,) or any(own.shape[1:] != first.shape[1:] for own in others):
                raise InseparableError
            # The tensors are kept beside their result, so that no others take their ids.
            if (key := tuple(map(id, states))) not in self._made:
                self._made[key] = function(*states), states
            return self._made[key][0]
        if type(first) is tuple and all(len(other) == len(first) for other in others):
            return tuple(self._mapped(function, *items) for items in zip(*states, strict=True))
        if dataclasses.is_dataclass(first) and not isinstance(first, type):
            values = {}
            for field in dataclasses.fields(first):
                own, joined = [getattr(state, field.name) for state in states], field.metadata.get(OF_BATCH)
                values[field.name] = self._mapped(function, *own) if joined is None else joined(own)
            return type(first)(**values)
        if first is None:
            return None
        raise InseparableError
