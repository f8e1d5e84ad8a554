"""The block codec as a whole: frames to packets, and packets with losses to frames."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from framemend.codec.block.decoder import Decoder
from framemend.codec.block.encoder import Encoder, Reference
from framemend.codec.block.parity import Arrival, ParitySender, Recovery, VectorParity
from framemend.codec.block.parser import parse_frame
from framemend.codec.block.pricing import Prices
from framemend.codec.block.quantiser import UNIT
from framemend.codec.block.residual import Residual
from framemend.codec.block.search import MotionSearch
from framemend.codec.block.symbols import Predictors, Symbols
from framemend.codec.block.syntax import FrameFormat
from framemend.codec.block.writer import write_packets
from framemend.errors import InputError, check_choice, check_range
from framemend.ops.blocks import paste
from framemend.ops.loop import ConcealmentLoop
from framemend.types import (
    GREY,
    Concealer,
    DamagedFrame,
    DecodedFrame,
    Frame,
    Packets,
    Queue,
    Region,
    SentFrame,
    VideoInfo,
)

Frames = Iterable[tuple[Frame, Tensor | None]]


@dataclass(frozen=True)
class Payload:
    """A frame as the tensor path sends it. ``carrier`` holds the levels of a frame that hides parity."""

    predictors: Predictors
    residual: Residual
    carrier: Tensor | None


@dataclass(frozen=True)
class Coded:
    """All that the encoder makes of one frame."""

    form: FrameFormat
    symbols: Symbols
    packets: Packets
    residual: Residual
    reconstruction: Frame


def _leave_grey(damaged: DamagedFrame) -> Frame:
    return paste(damaged.frame, damaged.frame.map(lambda plane: torch.full_like(plane, GREY)), damaged.lost)


class BlockCodec(nn.Module):
    """A hybrid codec in the manner of MPEG-4 part 2, whose packets parse on their own.

    :meth:`send` and :meth:`receive` are the tensor path, which decodes many loss trials at once.
    :meth:`compress` and :meth:`decompress` are the byte path. Both give the same pictures and sizes.

    Args:
        packetizer: Maps a :class:`~framemend.types.Queue` to the packet of each macroblock.
        scan: Maps rows, columns and the frame's number to the addresses in sending order; None is raster.
        quantiser: Half the step of the coefficients, from 1 to 31, to the nearest sixteenth.
        intra_quantiser: That of I frames, if it differs.
        gop: The distance between I frames; 0 makes only the first frame one.
        search_range: Largest displacement of the full search, in pixels.
        precision: Of the vectors: ``half`` or ``quarter``.
        intra_blocks: Whether a P frame codes a block intra where that is cheaper.
        intra_refresh: How many macroblocks of each P frame are forced intra.
        alpha: The leak factor of the region of interest; 1 is conventional prediction.
        leak_background: Whether the background is predicted leakily too, so that its own errors fade.
        parity: Hides the parity of each group's vectors in the frame after it.
    """

    def __init__(
        self,
        packetizer: Callable[[Queue], Tensor],
        scan: Callable[[int, int, int], Tensor] | None = None,
        quantiser: float = 6,
        intra_quantiser: float | None = None,
        gop: int = 30,
        search_range: int = 16,
        precision: str = "quarter",
        intra_blocks: bool = True,
        intra_refresh: int = 0,
        alpha: float = 1.0,
        leak_background: bool = False,
        parity: VectorParity | None = None,
    ) -> None:
        super().__init__()
        intra_quantiser = quantiser if intra_quantiser is None else intra_quantiser
        check_range("quantiser", quantiser, 1, 31)
        check_range("intra_quantiser", intra_quantiser, 1, 31)
        check_range("gop", gop, 0, 10**6, whole=True)
        check_range("intra_refresh", intra_refresh, 0, 10**6, whole=True)
        check_choice("intra_blocks", intra_blocks, (True, False))
        check_choice("leak_background", leak_background, (True, False))
        if not callable(packetizer):
            raise InputError("The block codec needs a packetizer, such as packetizer=row.")
        if parity is not None:
            parity.delay_frames(gop)  # Refuses a gop that leaves no carrier.
        self.packetizer, self.scan, self.parity, self.gop = packetizer, scan, parity, gop
        self.quantisers = {False: round(quantiser * UNIT), True: round(intra_quantiser * UNIT)}
        self.decoder = Decoder(alpha)
        self.encoder = Encoder(
            MotionSearch(search_range, precision), self.decoder, intra_blocks, intra_refresh, leak_background
        )

    def encode(self, frames: Frames) -> Iterator[Coded]:
        """Code and pack each frame, a batch of one, with its map of regions or None."""
        reference = None
        hide = None if self.parity is None else ParitySender(self.parity, self.gop)
        for number, (frame, regions) in enumerate(frames):
            if frame.batch != 1:
                raise ValueError(f"the encoder takes one picture at a time, not a batch of {frame.batch}")
            if regions is None and self.decoder.blend.weight < 256:
                raise InputError(
                    "Leaky prediction needs a region of interest. Set roi=box or roi=auto, or alpha=1."
                )
            form = self._format(number, frame.grid)
            roi = None if regions is None else (regions == Region.FACE).to(frame.y.device)
            quantiser = self.quantisers[form.intra]
            symbols, coefficients = self.encoder(
                frame, number, quantiser, None if form.intra else reference, roi
            )
            packets = self._pack(symbols, form, regions, frame.grid)
            if hide and (marked := hide(symbols, coefficients, packets, form)) is not symbols:
                symbols = marked
                bits = Prices(symbols, form, self.encoder.texture).packets(packets.index.flatten())
                packets = dataclasses.replace(packets, bits=bits)
            residual = self.decoder.residual(symbols)
            picture = self.decoder(reference.frame if reference else frame, symbols.predictors, residual)
            vectors = reference.vectors if reference and form.intra else symbols.predictors.vectors
            reference = Reference(picture, vectors, roi)
            yield Coded(form, symbols, packets, residual, picture)

    def send(self, frames: Frames, info: VideoInfo) -> Iterator[SentFrame]:
        """See :class:`framemend.types.Codec`."""
        return (self._sent(coded.symbols, coded.packets, coded.residual) for coded in self.encode(frames))

    def receive(
        self,
        sent: Iterable[tuple[SentFrame, Tensor]],
        info: VideoInfo,
        concealer: Concealer | None = None,
        device: torch.device | str = "cpu",
    ) -> Iterator[DecodedFrame]:
        """See :class:`framemend.types.Codec`. With no ``concealer``, lost macroblocks are grey."""
        loop, grid = ConcealmentLoop(concealer or _leave_grey), info.grid
        for number, ((frame, lost_packets), recovery) in enumerate(self._with_recovery(sent, grid)):
            lost = lost_packets[:, frame.packets.index].to(device)
            predictors, residual = frame.payload.predictors.to(device), frame.payload.residual.to(device)
            intra = self._is_intra(number)
            reference = Frame.grey(1, 16 * grid[0], 16 * grid[1], device) if intra else loop.past[0]
            picture = self.decoder(reference, predictors, residual)
            motion = None if intra else predictors.motion(grid)
            unknown, shares = lost, {}
            if motion is not None and recovery is not None:
                picture, motion, unknown = recovery.mend(self.decoder, reference, picture, motion, lost)
                shares = recovery.shares(lost)
            yield DecodedFrame(loop.step(picture, unknown, motion), lost, shares)

    def compress(self, frames: Frames) -> Iterator[list[bytes]]:
        """The packets of each frame."""
        return (write_packets(coded.symbols, coded.packets, coded.form) for coded in self.encode(frames))

    def decompress(
        self,
        frames: Iterable[Iterable[bytes]],
        info: VideoInfo,
        concealer: Concealer | None = None,
        device: torch.device | str = "cpu",
    ) -> Iterator[DecodedFrame]:
        """Decode the packets that arrived of each frame, by a codec with the same settings."""

        def parsed() -> Iterator[tuple[SentFrame, Tensor]]:
            for number, received in enumerate(frames):
                symbols, packets, lost = parse_frame(received, self._format(number, info.grid), info.grid)
                yield self._sent(symbols, packets, self.decoder.residual(symbols.to(device))), lost

        return self.receive(parsed(), info, concealer, device)

    def _is_intra(self, number: int) -> bool:
        return (number % self.gop if self.gop else number) == 0

    def _format(self, number: int, grid: tuple[int, int]) -> FrameFormat:
        order = torch.arange(grid[0] * grid[1]) if self.scan is None else self.scan(*grid, number)
        return FrameFormat(number, self._is_intra(number), order, self.encoder.search.steps[-1])

    def _pack(
        self, symbols: Symbols, form: FrameFormat, regions: Tensor | None, grid: tuple[int, int]
    ) -> Packets:
        prices = Prices(symbols, form, self.encoder.texture)
        region = None if regions is None else regions.flatten()[form.order]
        packet = self.packetizer(Queue(form.order, torch.arange(len(form.order)), region, grid, prices))
        index = packet[form.position]
        bits = prices.packets(index)
        roi = torch.zeros(len(bits), dtype=torch.bool)
        if region is not None:
            roi[packet[region == Region.FACE]] = True
        return Packets(index.view(grid), bits, roi)

    def _sent(self, symbols: Symbols, packets: Packets, residual: Residual) -> SentFrame:
        carries = self.parity is not None and self.parity.carries(symbols.number, self.gop)
        carrier = symbols.levels.cpu() if carries else None
        return SentFrame(packets, Payload(symbols.predictors.to("cpu"), residual.to("cpu"), carrier))

    def _with_recovery(
        self, sent: Iterable[tuple[SentFrame, Tensor]], grid: tuple[int, int]
    ) -> Iterator[tuple[tuple[SentFrame, Tensor], Recovery | None]]:
        if self.parity is None:
            return ((item, None) for item in sent)
        return self.parity.hold(
            Arrival(
                (f, lost), self._format(n, grid), f.payload.predictors, f.packets, f.payload.carrier, lost
            )
            for n, (f, lost) in enumerate(sent)
        )
