"""Stages on fake CUDA tensors, which hold no data but refuse to mix with those of the CPU."""

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.fx.experimental.symbolic_shapes import ShapeEnv

from framemend import Frame, Motion, erase
from framemend.codec import BlockCodec
from framemend.codec.block.encoder import Plan, Reference
from framemend.codec.block.residual import Residual
from framemend.experiments.config import stage
from framemend.metrics import ssim
from framemend.ops import SadMatcher, from_rgb, reference_path, to_rgb
from framemend.ops.squared_error import squared_errors
from framemend.transport import RowPacketizer


@pytest.fixture
def mode():
    return FakeTensorMode(shape_env=ShapeEnv(), allow_non_fake_inputs=True)


def on_cuda(module, mode):
    for part in module.modules():
        for store in (part._buffers, part._parameters):
            with mode:
                store.update(
                    {k: torch.empty(v.shape, dtype=v.dtype, device="cuda") for k, v in store.items()}
                )
    return module


def empty(*shape, dtype=torch.bool):
    return torch.empty(shape, dtype=dtype, device="cuda")


def test_mixing_devices_is_caught(mode):
    with mode, pytest.raises(RuntimeError, match="device"):
        empty(3) & torch.empty(3, dtype=torch.bool)


@pytest.mark.parametrize("name", ["copy", "bilinear", "boundary_match", "median_mv", "overlapped"])
@pytest.mark.parametrize("past", [0, 1])
def test_concealers(mode, name, past):
    concealer = on_cuda(stage("concealer", name), mode)
    with mode, reference_path():
        frame, motion = (
            Frame.grey(2, 32, 48, "cuda"),
            Motion(empty(2, 4, 6, 2, dtype=torch.int16), empty(2, 4, 6)),
        )
        concealed = concealer(erase(frame, empty(2, 2, 3), [frame] * past, motion))
    assert all(plane.is_cuda for plane in concealed.planes)


def test_encoder_and_decoder(mode):
    codec = on_cuda(BlockCodec(RowPacketizer(), search_range=4, alpha=0.5), mode)
    with mode, reference_path():
        frame = Frame.grey(1, 32, 48, "cuda")
        codec.encoder(frame, Plan(0, 96), None)
        symbols, _ = codec.encoder(frame, Plan(1, 96), Reference(frame, empty(6, 2, dtype=torch.int16), None))
        residual = Residual(
            codec.decoder.dct.inverse(symbols.levels.flatten(0, 1)), empty(6, 6, dtype=torch.int64)
        )
        assert codec.decoder(frame.expand(3), symbols.predictors, residual).y.is_cuda


def test_matcher_metrics_and_colour(mode):
    with mode, reference_path():
        frame = from_rgb(to_rgb(Frame.grey(2, 32, 48, "cuda")))
        assert SadMatcher(search_range=3)(frame.y, frame.y, empty(7, 7)).vectors.is_cuda
        assert ssim(frame.y, frame.y).is_cuda
        assert squared_errors(frame.y, frame.y, 30, 40).is_cuda
