"""Fit the block codec's Huffman code lengths: ``python -m framemend.scripts.fit_tables CLIP... > vlc.json``."""

import heapq
import json
import sys

import numpy as np
import torch

from framemend.codec.block import BlockCodec, vlc
from framemend.codec.block.symbols import Mode
from framemend.io import open_clip
from framemend.scripts.command import reported
from framemend.transport import RowPacketizer

_QUANTISERS = (2, 4, 6, 10, 16)
_FRAMES = 30
_FLOOR = 2**-18
"""The least probability of a symbol, which bounds the length of its code."""


def huffman_lengths(weights: np.ndarray) -> list[int]:
    """The lengths of an optimal prefix code.

    Example:
        >>> huffman_lengths(np.array([4, 2, 1, 1]))
        [1, 2, 3, 3]
    """
    lengths = [0] * len(weights)
    heap = sorted((weight, [symbol]) for symbol, weight in enumerate(weights.tolist()))
    while len(heap) > 1:
        (first, these), (second, those) = heapq.heappop(heap), heapq.heappop(heap)
        for symbol in these + those:
            lengths[symbol] += 1
        heapq.heappush(heap, (first + second, these + those))
    return lengths


def frequencies(path: str, quantiser: int) -> dict[str, np.ndarray]:
    """How often one encode uses each symbol, per bit of its stream, so that every encode counts alike."""
    codec, bits = BlockCodec(RowPacketizer(), quantiser=quantiser), 0
    counts = {name: torch.zeros(vlc.code_lengths(name).size) for name in ("events", "patterns")}
    for coded in codec.encode((item.frame, None) for item in open_clip(path, _FRAMES)):
        levels, modes, texture = coded.symbols.levels, coded.symbols.predictors.modes, codec.encoder.texture
        intra = modes == Mode.INTRA
        sent, events, _ = vlc.events(levels.flatten(0, 1), intra.repeat_interleave(6))
        patterns = vlc.pattern(texture(levels, intra), intra, texture.places)[modes != Mode.SKIP]
        for name, used in (("events", events[sent]), ("patterns", patterns)):
            counts[name] += used.bincount(minlength=len(counts[name]))
        bits += int(coded.packets.bits.sum())
    return {
        name: count.numpy().reshape(vlc.code_lengths(name).shape) / bits for name, count in counts.items()
    }


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with reported():
        encodes = [frequencies(path, quantiser) for path in sys.argv[1:] for quantiser in _QUANTISERS]
    tables = {}
    for name in encodes[0]:
        rows = (row + _FLOOR * (row.sum() or 1) for row in np.sum([encode[name] for encode in encodes], 0))
        tables[name] = ["".join(np.base_repr(n, 36).lower() for n in huffman_lengths(row)) for row in rows]
    print(json.dumps(tables, indent=1))


if __name__ == "__main__":
    main()
