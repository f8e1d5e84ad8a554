"""The block codec as a whole: frames to packets, and packets with losses to frames."""

from collections.abc import Callable, Iterable, Iterator
from typing import Self

import torch
from torch import Tensor

from framemend.codec.block.decoder import Decoder
from framemend.codec.block.encoder import Encoder
from framemend.codec.block.parity import Arrival, VectorParity
from framemend.codec.block.parser import parse_frame
from framemend.codec.block.quantiser import COARSEST, UNIT
from framemend.codec.block.receiving import Receiving
from framemend.codec.block.search import MotionSearch
from framemend.codec.block.sending import Coded, Payload, Sending
from framemend.codec.block.syntax import FrameFormat
from framemend.codec.block.writer import write_packets
from framemend.contracts import Codec
from framemend.errors import InputError, check_choice, check_range
from framemend.types import AnyConcealer, DecodedFrame, EncoderControl, Frame, Queue, SentFrame, VideoInfo

Frames = Iterable[tuple[Frame, Tensor | None]]


class BlockCodec(Codec):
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
        leak_to_grey: Whether a leaky block blends with mid-grey in place of its confined prediction.
        search: ``full``, or ``predictive``, which is faster and tries few vectors.
    """

    takes_reference = has_long_term = True
    quantiser: float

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
        leak_to_grey: bool = False,
        search: str = "full",
    ) -> None:
        super().__init__()
        intra_quantiser = quantiser if intra_quantiser is None else intra_quantiser
        check_range("quantiser", quantiser, 1, COARSEST)
        check_range("intra_quantiser", intra_quantiser, 1, COARSEST)
        check_range("gop", gop, 0, 10**6, whole=True)
        check_range("intra_refresh", intra_refresh, 0, 10**6, whole=True)
        check_choice("intra_blocks", intra_blocks, (True, False))
        check_choice("leak_background", leak_background, (True, False))
        check_choice("leak_to_grey", leak_to_grey, (True, False))
        if not callable(packetizer):
            raise InputError("The block codec needs a packetizer, such as packetizer=row.")
        self.delay_frames = 0 if parity is None else parity.delay_frames(gop)
        self.packetizer, self.scan, self.parity = packetizer, scan, parity
        self.gop, self.intra_refresh = gop, intra_refresh
        self.quantiser, self.intra_quantiser = quantiser, intra_quantiser
        self.decoder = Decoder(alpha)
        self.encoder = Encoder(
            MotionSearch(search_range, precision, search),
            self.decoder,
            intra_blocks,
            leak_background,
            leak_to_grey,
        )

    def extra_repr(self) -> str:
        return f"quantiser={self.quantiser:g}, gop={self.gop}"

    @property
    def quantisers(self) -> dict[bool, int]:
        """Those of P frames and of I frames, in sixteenths."""
        return {False: round(self.quantiser * UNIT), True: round(self.intra_quantiser * UNIT)}

    def at_quantiser(self, quantiser: float) -> Self:
        """A copy with another quantiser. That of I frames keeps its ratio to it."""
        check_range("quantiser", quantiser, 1, COARSEST)
        twin = super().at_quantiser(quantiser)
        twin.intra_quantiser = min(max(self.intra_quantiser * quantiser / self.quantiser, 1), COARSEST)
        return twin

    def start_encoder(self, info: VideoInfo, streams: int) -> Sending:
        return Sending(self, streams)

    def start_decoder(
        self, info: VideoInfo, trials: int, concealer: AnyConcealer | None, device: torch.device
    ) -> Receiving:
        """See :class:`framemend.codec.Codec`. Stepped decoders do not wait for hidden parity."""
        return Receiving(self.decoder, self.is_intra, info.grid, concealer, device)

    def encode(self, frames: Frames) -> Iterator[Coded]:
        """Code and pack each frame, a batch of one, with its map of regions or None."""
        sending = Sending(self)
        return (sending.code(frame, regions, EncoderControl()) for frame, regions in frames)

    def receive(
        self,
        sent: Iterable[tuple[SentFrame, Tensor]],
        info: VideoInfo,
        concealer: AnyConcealer | None = None,
        device: torch.device | str = "cpu",
    ) -> Iterator[DecodedFrame]:
        """See :class:`framemend.codec.Codec`. With no ``concealer``, lost macroblocks are grey."""
        decode = Receiving(self.decoder, self.is_intra, info.grid, concealer, device)
        if self.parity is None:
            return (decode(frame, lost) for frame, lost in sent)
        arrivals = (
            Arrival(
                (f, lost), self.format(n, info.grid), f.payload.predictors, f.packets, f.payload.carrier, lost
            )
            for n, (f, lost) in enumerate(sent)
        )
        return (decode(frame, lost, recovery) for (frame, lost), recovery in self.parity.hold(arrivals))

    def compress(self, frames: Frames) -> Iterator[list[bytes]]:
        """The packets of each frame."""
        return (write_packets(coded.symbols, coded.packets, coded.form) for coded in self.encode(frames))

    def decompress(
        self,
        frames: Iterable[Iterable[bytes]],
        info: VideoInfo,
        concealer: AnyConcealer | None = None,
        device: torch.device | str = "cpu",
    ) -> Iterator[DecodedFrame]:
        """Decode the packets that arrived of each frame, by a codec with the same settings."""

        def parsed() -> Iterator[tuple[SentFrame, Tensor]]:
            for number, received in enumerate(frames):
                symbols, packets, lost = parse_frame(received, self.format(number, info.grid), info.grid)
                carries = self.parity is not None and self.parity.carries(number, self.gop)
                residual = self.decoder.residual(symbols.to(device)).to("cpu")
                payload = Payload(symbols.predictors, residual, symbols.levels if carries else None)
                yield SentFrame(packets, payload), lost

        return self.receive(parsed(), info, concealer, device)

    def is_intra(self, number: int) -> bool:
        """Whether that frame is an I frame."""
        return (number % self.gop if self.gop else number) == 0

    def format(self, number: int, grid: tuple[int, int]) -> FrameFormat:
        """What both ends know of that frame beforehand."""
        order = torch.arange(grid[0] * grid[1]) if self.scan is None else self.scan(*grid, number)
        return FrameFormat(number, self.is_intra(number), order, self.encoder.search.steps[-1])
