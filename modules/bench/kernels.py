"""Every kernel of a device against its plain torch reference, on the arguments that real runs give it."""

import functools
import warnings
from collections import deque
from collections.abc import Hashable, Iterator
from typing import Any
from unittest import mock

import torch
from torch import Tensor

from framemend.bench.figure import Bench, Figure
from framemend.codec import BlockCodec
from framemend.errors import KernelWarning
from framemend.experiments.config import stage
from framemend.io import open_clip
from framemend.link import CachedClip, Link
from framemend.metrics import psnr, ssim
from framemend.network import GilbertChannel
from framemend.ops import reference_path
from framemend.ops.dispatch import FastOp, each_tensor
from framemend.shape import erase_shape
from framemend.transport import RowPacketizer
from framemend.types import GREY

_CONCEALERS = "boundary_match", "multi_hypothesis", "learned", "extrapolation", "mdi"
_SIZE, _FRAMES, _TRIALS = "176x144", 4, 4

Calls = dict[tuple[FastOp[Any, Any], tuple[Hashable, ...]], tuple[Any, ...]]
"""The arguments of one call for each operation and each variant of its GPU kernel."""


def _work(device: torch.device, size: str) -> None:
    """Short runs that reach every operation."""
    clip = CachedClip(open_clip(frames=_FRAMES, step=3, size=size))
    link = Link(BlockCodec(RowPacketizer()), GilbertChannel(0.3, 4), roi=stage("roi", "paper")).to(device)
    sent = link.transmit(clip, _TRIALS)
    for name in _CONCEALERS:
        for shown in link.with_stages(concealer=stage("concealer", name).to(device)).receive(sent):
            psnr(shown.frame.y, shown.source.y), ssim(shown.frame.y, shown.source.y)
    others = Link(
        BlockCodec(RowPacketizer(), search="predictive", alpha=0.9),
        GilbertChannel(0.1),
        roi=stage("roi", "robust"),
        loss_aware=stage("loss_aware", "few"),
    )
    deque(others.to(device)(clip), 0)
    stage("shape_concealer", "nearest").to(device)(erase_shape(shown.original.y > GREY, shown.lost))


def _elements(arguments: tuple[Any, ...]) -> int:
    tensors: list[Tensor] = []
    each_tensor(lambda tensor: tensors.append(tensor) or tensor, arguments)  # type: ignore[func-returns-value]
    return sum(tensor.numel() for tensor in tensors)


def real_calls(device: torch.device, size: str = _SIZE) -> Calls:
    """The largest call of each operation and variant in runs that use no kernel, and so trust none."""
    calls: Calls = {}
    call = FastOp.__call__

    def recording(op: FastOp[Any, Any], *arguments: Any) -> Any:
        key = op, op.variant(*arguments)
        if arguments[0].device.type == device.type and _elements(arguments) > _elements(calls.get(key, ())):
            calls[key] = tuple(each_tensor(Tensor.clone, arguments))
        return call(op, *arguments)

    with reference_path(), mock.patch.object(FastOp, "__call__", recording):
        _work(device, size)
    return dict(sorted(calls.items(), key=lambda item: (item[0][0].name, item[0][1])))


def _plainly(op: FastOp[Any, Any], arguments: Any) -> Any:
    with reference_path():
        return op.reference(*arguments)


def _failure(op: FastOp[Any, Any], arguments: tuple[Any, ...]) -> str:
    """Why the kernel cannot be trusted, or nothing if it gives the bits of the reference on the CPU."""
    expected = _plainly(op, each_tensor(Tensor.cpu, arguments))
    try:
        with warnings.catch_warnings(action="error", category=KernelWarning):
            torch.testing.assert_close(op(*arguments), expected, rtol=0, atol=0, check_device=False)
    except Exception as error:
        return " ".join(str(error).split()) or type(error).__name__
    return op.failures.get(arguments[0].device, "")


def measure(bench: Bench) -> Iterator[Figure]:
    for (op, variant), arguments in real_calls(bench.device).items():
        if not op.has_kernel(bench.device.type):
            continue
        name = " ".join(map(str, (op.name, *variant)))
        if failure := _failure(op, arguments):
            yield Figure(name, float("nan"), "ms", failure=failure)
            continue
        times = bench.seconds(functools.partial(op, *arguments), functools.partial(_plainly, op, arguments))
        yield Figure(name, 1000 * times[0], "ms", "plain torch", 1000 * times[1], failure="")
