"""Torch calls and host synchronisations per frame, on the plain torch path that a GPU takes."""

from collections.abc import Iterator
from typing import Any

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from framemend.bench.figure import Bench, Figure
from framemend.codec import BlockCodec
from framemend.experiments.config import stage
from framemend.io import open_clip
from framemend.metrics.picture import LumaScores
from framemend.ops import reference_path
from framemend.transport import RowPacketizer
from framemend.types import Concealer

CONCEALERS = ("copy", "bilinear", "boundary_match", "mdi_median", "overlapped", "multi_hypothesis", "learned")
_WAITS = ("local_scalar_dense", "nonzero", "masked_select", "unique", "bincount", "equal", "is_nonzero")


class Counter(TorchDispatchMode):
    """Counts calls, and those among them that make the host wait for a GPU."""

    def __init__(self) -> None:
        super().__init__()
        self.calls = self.waits = 0

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = function.overloadpacket.__name__
        by_mask = name.startswith("index") and isinstance(args[1], list | tuple)
        by_mask = by_mask and any(index is not None and index.dtype == torch.bool for index in args[1])
        self.calls += 1
        self.waits += name.lstrip("_").startswith(_WAITS) or by_mask
        return function(*args, **(kwargs or {}))


class _Copies(TorchFunctionMode):
    """Adds the copies to the host, which on a CPU never reach the dispatcher."""

    def __init__(self, counter: Counter) -> None:
        super().__init__()
        self.counter = counter

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.counter.waits += function in (torch.Tensor.cpu, torch.Tensor.tolist)
        return function(*args, **(kwargs or {}))


def count(concealer: Concealer, trials: int, loss_rate: float, device: torch.device) -> tuple[float, float]:
    """Calls and waits for each frame that is decoded, concealed and scored."""
    clip, codec = open_clip(frames=4, size="96x80"), BlockCodec(RowPacketizer(), gop=3).to(device)
    frames = [item.frame.to(device) for item in clip]
    sent = list(codec.send(((frame, None) for frame in frames), clip.info))
    lost = torch.rand(len(sent), trials, 5, generator=torch.Generator().manual_seed(0)) < loss_rate
    lost[:, 0, 2] = True
    scores = LumaScores(80, 96).to(device)
    with reference_path(), Counter() as counter, _Copies(counter):
        decoded = codec.receive(zip(sent, lost, strict=True), clip.info, concealer, device)
        for result, source in zip(decoded, frames, strict=True):
            scores(result.frame.y, source.y, lost=result.lost)
    return counter.calls / len(sent), counter.waits / len(sent)


def measure(bench: Bench) -> Iterator[Figure]:
    for name in CONCEALERS:
        concealer = stage("concealer", name).to(bench.device).eval()
        count(concealer, 1, 0.1, bench.device)  # Fills the caches.
        few, many = count(concealer, 2, 0.1, bench.device), count(concealer, 16, 0.4, bench.device)
        for unit, more, fewer in zip(("calls", "waits"), many, few, strict=True):
            yield Figure(f"{name}, 16 trials, 40% loss", more, unit, "2 trials, 10% loss", fewer)
