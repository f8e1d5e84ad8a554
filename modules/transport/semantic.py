"""Packets sized by what they carry, after Lee, Park, Lee and Lee."""

import numpy as np
import torch
from torch import Tensor, nn

from framemend.errors import InputError
from framemend.transport.packetizers import EqualBitsPacketizer
from framemend.types import Queue, Region


def face_packet_length(runs: np.ndarray, packets: int) -> int:
    """The ``k`` of the balance equations, for face runs of these lengths and fewer packets than macroblocks.

    It is the least length that leaves ``m = (k * packets - macroblocks) / (k - 1)`` single macroblocks, two
    or more, and with which the runs fit into the packets. Where there is none, it is that of the longest run.

    Example:
        >>> face_packet_length(np.array([6, 6, 6]), 12), face_packet_length(np.array([6, 6, 6]), 8)
        (2, 3)
    """
    for k in range(2, runs.max()):
        if k * packets - runs.sum() >= 2 * (k - 1) and (-(-runs // k)).sum() <= packets:
            return k
    return int(runs.max())


def _face_joins(opens: np.ndarray, bits: np.ndarray, packets: int) -> np.ndarray:
    """The face's macroblocks that join the one before them. ``opens`` marks the start of each of its runs."""
    run = opens.cumsum() - 1
    starts = (np.arange(len(run)) - np.flatnonzero(opens)[run]) % face_packet_length(
        np.bincount(run), packets
    ) == 0
    group, joins = starts.cumsum() - 1, np.flatnonzero(~starts)
    # Groups of full length come first, and of those the ones that a bit error is least likely to hit.
    order = np.lexsort((np.bincount(group, bits)[group[joins]], -np.bincount(group)[group[joins]]))
    return joins[order[: len(run) - packets]]


def _merges(opens: np.ndarray, face: np.ndarray, bits: np.ndarray, count: int) -> np.ndarray:
    """The starts of ``count`` runs that join the run before: outside the face first, lightest first."""
    starts, weight = np.flatnonzero(opens), np.bincount(opens.cumsum() - 1, bits)
    at_face = face[starts[1:]] | face[starts[:-1]]
    return starts[1:][np.lexsort((weight[1:] + weight[:-1], at_face))[:count]]


class SemanticPacketizer(nn.Module):
    """Short packets in the face and long ones elsewhere, as many as :class:`EqualBitsPacketizer` makes.

    Each run of shoulder or of background, in sending order, is one packet, and the face gets the rest:

        face packets = packets - shoulder runs - background runs

    With fewer than its macroblocks, some face packets hold ``k`` (see :func:`face_packet_length`) and the
    others one. With more, shoulder macroblocks travel alone too, from the upper left on, and after them the
    background is cut by bits. With fewer than its runs, neighbouring runs are joined. A frame with no face
    is cut into equal bits.

    Args:
        packets: The number of packets, but at most one for each macroblock; None is one for each row.

    Shape:
        - Input: a :class:`~framemend.types.Queue` with regions.
        - Output: int64 ``(len(queue),)``, ascending from zero.
    """

    def __init__(self, packets: int | None = 33) -> None:
        super().__init__()
        self.uniform = EqualBitsPacketizer(packets)

    def forward(self, queue: Queue) -> Tensor:
        if queue.region is None:
            raise InputError("Semantic packets need a region of interest. Set roi=auto.")
        region, packets = queue.region.numpy(), self.uniform.packets or queue.grid[0]
        face = region == Region.FACE
        if not face.any() or packets >= len(queue):
            return self.uniform(queue)
        bits = queue.price(queue.address)[0].numpy()
        runs = np.append(True, region[1:] != region[:-1])
        face_packets = packets - int((runs & ~face).sum())
        opens = runs | face
        if runs.sum() > packets:
            opens = runs
            opens[_merges(runs, face, bits, runs.sum() - packets)] = False
        elif face_packets < face.sum():
            opens[np.flatnonzero(face)[_face_joins(runs[face], bits[face], face_packets)]] = False
        else:
            opens[np.flatnonzero(~opens & (region == Region.SHOULDER))[: packets - opens.sum()]] = True
            if spare := packets - int(opens.sum()):
                parts = EqualBitsPacketizer(spare + 1)(queue.subset(torch.from_numpy(~opens))).numpy()
                opens[np.flatnonzero(~opens)[1:][np.diff(parts) > 0]] = True
        return torch.from_numpy(opens.cumsum() - 1)
