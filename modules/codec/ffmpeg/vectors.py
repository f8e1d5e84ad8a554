"""The motion vectors of received blocks: from FFmpeg where it exports them, and else from the pixels."""

import av
import numpy as np
import torch
from av.sidedata.sidedata import SideDataContainer
from torch import Tensor, nn

from framemend.ops.blocks import enlarge
from framemend.ops.motion import candidate_costs
from framemend.ops.sad import SadMatcher
from framemend.types import MACROBLOCK, Motion

_SEARCH_RANGE = 16


def read_exported(picture: av.VideoFrame, vectors: np.ndarray, inter: np.ndarray) -> None:
    """Spread FFmpeg's partitions, which are 8 or 16 pixels a side and placed by their centres, over 8x8 blocks."""
    # `picture.side_data` would form a reference cycle, which keeps whole pictures alive until a collection.
    exported = SideDataContainer(picture).get("MOTION_VECTORS")  # type: ignore[call-arg]
    if exported is None:
        return
    parts = exported.to_ndarray()
    parts = parts[(parts["dst_y"] < 8 * inter.shape[0]) & (parts["dst_x"] < 8 * inter.shape[1])]
    rows = parts["dst_y"] + np.array([-1, -1, 0, 0])[:, None] >> 3
    columns = parts["dst_x"] + np.array([-1, 0, -1, 0])[:, None] >> 3
    vectors[rows, columns, 0], vectors[rows, columns, 1] = parts["motion_y"], parts["motion_x"]
    inter[rows, columns] = True


class MotionEstimator(nn.Module):
    """Matches each received macroblock against the previous picture, to a quarter of a pixel."""

    def __init__(self) -> None:
        super().__init__()
        self.matcher = SadMatcher(MACROBLOCK, _SEARCH_RANGE)
        span = torch.arange(-_SEARCH_RANGE, _SEARCH_RANGE + 1).abs()
        self.register_buffer("penalty", 4 * (span[:, None] + span), persistent=False)
        steps = torch.tensor([0, -1, 1], dtype=torch.int16)
        self.register_buffer("square", torch.cartesian_prod(steps, steps), persistent=False)

    def forward(self, current: Tensor, previous: Tensor, received: Tensor) -> Motion:
        vectors = 4 * self.matcher(current, previous, penalty=self.penalty).vectors
        for step in 2, 1:
            candidates = vectors.unsqueeze(3) + step * self.square
            _, best = candidate_costs(current, previous, candidates, received).min(3)
            vectors = candidates.take_along_dim(best[..., None, None], 3).squeeze(3)
        return Motion(enlarge(vectors * received.unsqueeze(3), 2), enlarge(received, 2))
