"""A sequence that lives in a temporary file, so that long clips take no memory."""

import io
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar

import torch

from framemend.compat.names import former_names
from framemend.errors import InputError

T = TypeVar("T")


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Tensors travel as arrays, which load many times faster."""
        if isinstance(value, torch.Tensor):
            return torch.from_numpy, (value.detach().cpu().contiguous().numpy(),)
        return NotImplemented


class DiskCache(Generic[T]):
    """Keeps what an iterable gives, to be read any number of times. Tensors come back on the CPU."""

    def __init__(self, items: Iterable[T] = ()) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._starts: list[int] = []
        for item in items:
            self.append(item)

    def append(self, item: T) -> None:
        data = io.BytesIO()
        _Pickler(data, protocol=5).dump(item)
        try:
            self._starts.append(self._file.seek(0, io.SEEK_END))
            self._file.write(data.getbuffer())
        except OSError as error:
            raise InputError(
                f"Cannot keep frames in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with more room, or lower source.frames."
            ) from error

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: int) -> T:
        self._file.seek(self._starts[index])
        return pickle.load(self._file)

    def __iter__(self) -> Iterator[T]:
        return (self[index] for index in range(len(self)))


__getattr__ = former_names(__name__)
