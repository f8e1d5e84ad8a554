"""Packets sized by what they carry, after Lee, Park, Lee and Lee."""

import numpy as np
import torch
from torch import Tensor, nn

from framemend.errors import InputError
from framemend.transport.packetizers import EqualBitsPacketizer
from framemend.types import Queue, Region

_REST_WORTH = 0.02
"""What a macroblock outside the face counts, where the balance equations have no solution."""
_ENOUGH_PLACES = 300
"""In large pictures, the places that are tried as cuts are thinned to between this and twice as many."""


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


def _least_harm(
    opens: np.ndarray, face: np.ndarray, prices: tuple[Tensor, Tensor], packets: int
) -> np.ndarray:
    """The places, among those in ``opens``, at which to start ``packets`` packets so that an error does least harm.

    An error hits a packet in proportion to its bits, and takes all its macroblocks. The sum of these products
    over the packets is minimised by dynamic programming.
    """
    bits, opening = (price.numpy() for price in prices)
    stride = max(1, opens.sum() // max(_ENOUGH_PLACES, packets))
    places, worth = np.append(np.flatnonzero(opens)[::stride], len(opens)), np.where(face, 1, _REST_WORTH)
    size, worth = (np.append(0, values.cumsum())[places] for values in (bits, worth))
    header = np.append((opening - bits)[places[:-1]], 0)
    harm = (size - size[:, None] + header[:, None]) * (worth - worth[:, None])
    harm[places[:, None] >= places] = np.inf
    least, starts = harm[0], []
    for _ in range(packets - 1):
        totals = least[:, None] + harm
        least = totals.min(0)
        starts.append(totals.argmin(0))
    chosen = [len(places) - 1]
    for start in reversed(starts):
        chosen.append(start[chosen[-1]])
    return places[[0, *chosen[1:]]]


class SemanticPacketizer(nn.Module):
    """Short packets in the face and long ones elsewhere, as many as :class:`EqualBitsPacketizer` makes.

    Each run of shoulder or of background, in sending order, is one packet, and the face gets the rest:

        face packets = packets - shoulder runs - background runs

    With fewer than its macroblocks, some face packets hold ``k`` (see :func:`face_packet_length`) and the
    others one. With more, shoulder macroblocks travel alone too, from the upper left on, and after them the
    background is cut by bits. With fewer than its runs, the equations have no solution, and the cuts are
    placed where an error does the face least harm. A frame with no face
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

    def rule(self, region: np.ndarray, rows: int) -> str:
        """What sizes the packets of a frame with these regions in sending order.

        That is ``equations`` for the paper's, ``fallback`` for least harm, or ``uniform`` for equal bits.
        """
        packets = self.uniform.packets or rows
        if not (region == Region.FACE).any() or packets >= len(region):
            return "uniform"
        return "equations" if 1 + (region[1:] != region[:-1]).sum() <= packets else "fallback"

    def forward(self, queue: Queue) -> Tensor:
        if queue.region is None:
            raise InputError("Semantic packets need a region of interest. Set roi=auto.")
        region, packets = queue.region.numpy(), self.uniform.packets or queue.grid[0]
        face, rule = region == Region.FACE, self.rule(region, queue.grid[0])
        if rule == "uniform":
            return self.uniform(queue)
        prices = queue.price(queue.address)
        bits = prices[0].numpy()
        runs = np.append(True, region[1:] != region[:-1])
        face_packets = packets - int((runs & ~face).sum())
        opens = runs | face
        if rule == "fallback":
            opens = np.isin(np.arange(len(face)), _least_harm(opens, face, prices, packets))
        elif face_packets < face.sum():
            opens[np.flatnonzero(face)[_face_joins(runs[face], bits[face], face_packets)]] = False
        else:
            opens[np.flatnonzero(~opens & (region == Region.SHOULDER))[: packets - opens.sum()]] = True
            if spare := packets - int(opens.sum()):
                parts = EqualBitsPacketizer(spare + 1)(queue.subset(torch.from_numpy(~opens))).numpy()
                opens[np.flatnonzero(~opens)[1:][np.diff(parts) > 0]] = True
        return torch.from_numpy(opens.cumsum() - 1)
