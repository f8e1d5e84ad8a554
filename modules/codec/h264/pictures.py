"""Grouping NAL units into coded pictures, and refusing those that cannot be concealed in the loop."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import torch
from torch import Tensor

from framemend.codec.h264 import syntax
from framemend.errors import InputError
from framemend.types import MACROBLOCK, Packets, Region, VideoInfo

_MEND = "Code it again, for example with: ffmpeg -i IN -c:v libx264 -bf 0 -pix_fmt yuv420p -slices 8 OUT.mp4"
_KEPT = (6, syntax.SEQUENCE_SET, syntax.PICTURE_SET)  # 6 is SEI, which holds recovery points.


@dataclass(frozen=True)
class CodedPicture:
    """The NAL units of one picture.

    Attributes:
        headers: Parameter sets and SEI, which are never lost.
        slices: One for each packet, in raster order.
    """

    headers: tuple[bytes, ...]
    slices: tuple[bytes, ...]

    @property
    def intra(self) -> bool:
        return all(syntax.parse_slice_header(unit).kind == syntax.I_SLICE for unit in self.slices)

    @property
    def opens_stream(self) -> bool:
        """Whether a decoder can start here."""
        return self.intra and {syntax.SEQUENCE_SET, syntax.PICTURE_SET} <= set(
            map(syntax.unit_type, self.headers)
        )

    def annex_b(self, arrived: Sequence[bool]) -> bytes:
        """The byte stream of the headers and of the slices that arrived."""
        return b"".join(syntax.START_CODE + unit for unit in (*self.headers, *compress(self.slices, arrived)))

    def packets(self, grid: tuple[int, int], regions: Tensor | None = None) -> Packets:
        """Each slice reaches up to the start of the next. The headers' bits count towards the first."""
        starts = [syntax.parse_slice_header(unit).first_macroblock for unit in self.slices]
        lengths = torch.tensor([*starts, grid[0] * grid[1]]).diff()
        if starts[0] or (lengths <= 0).any():
            raise InputError(f"The stream has slices that are missing, repeated or out of order. {_MEND}")
        index = torch.repeat_interleave(lengths).view(grid)
        sizes = [len(syntax.START_CODE) + len(unit) for unit in self.slices]
        sizes[0] += sum(len(syntax.START_CODE) + len(unit) for unit in self.headers)
        roi = torch.zeros(len(starts), dtype=torch.bool)
        if regions is not None:
            roi[index[regions.cpu() == Region.FACE]] = True
        return Packets(index, 8 * torch.tensor(sizes), roi)


def coded_pictures(access_units: Iterable[bytes], info: VideoInfo) -> Iterator[CodedPicture]:
    """Parse Annex B access units, and check that they code progressive P and I pictures as large as ``info``."""
    headers: list[bytes] = []
    for access_unit in access_units:
        slices = []
        for unit in syntax.split_units(access_unit):
            _check(unit, info)
            if syntax.unit_type(unit) in (syntax.SLICE, syntax.IDR_SLICE):
                slices.append(unit)
            elif syntax.unit_type(unit) in _KEPT:
                headers.append(unit)
        if slices:
            yield CodedPicture(tuple(headers), tuple(slices))
            headers = []


def _check(unit: bytes, info: VideoInfo) -> None:
    kind = syntax.unit_type(unit)
    if kind == syntax.SEQUENCE_SET:
        _check_sequence(syntax.parse_sequence_set(unit), info)
    elif kind in syntax.PARTITIONS:
        raise _refusal("uses data partitioning")
    elif kind == syntax.PICTURE_SET and syntax.count_slice_groups(unit) > 1:
        raise _refusal("uses slice groups")
    elif kind == syntax.SLICE and syntax.parse_slice_header(unit).kind == syntax.B_SLICE:
        raise _refusal("has B frames")


def _check_sequence(sequence: syntax.SequenceSet, info: VideoInfo) -> None:
    left, right, top, bottom = sequence.crop
    if sequence.interlaced:
        raise _refusal("is interlaced")
    if not sequence.plain:
        raise _refusal("is not 8-bit 4:2:0")
    if left or top:
        raise _refusal("is cropped at the left or the top")
    height, width = sequence.grid[0] * MACROBLOCK - bottom, sequence.grid[1] * MACROBLOCK - right
    if sequence.grid != info.grid or (height, width) != (_even(info.height), _even(info.width)):
        raise InputError(
            f"The stream is {width}x{height} but the source is {info.width}x{info.height}. "
            "Give the clip that it was coded from as source.path."
        )


def _even(side: int) -> int:
    return side + side % 2


def _refusal(cause: str) -> InputError:
    return InputError(f"The stream {cause}, which concealment in the loop cannot handle. {_MEND}")
