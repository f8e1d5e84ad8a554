"""The block codec's sending end: from frames and the protections' control to packets."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from framemend.codec.block.decoder import Decoder
from framemend.codec.block.encoder import Encoder, Plan, Reference, motion_price
from framemend.codec.block.long_term import LongTerm, SlotUse
from framemend.codec.block.parity import VectorParity
from framemend.codec.block.parity_sending import ParitySender
from framemend.codec.block.pricing import Prices
from framemend.codec.block.residual import Residual
from framemend.codec.block.symbols import Mode, Predictors, Symbols, coding_blocks
from framemend.codec.block.syntax import FrameFormat
from framemend.contracts import FrameEncoder
from framemend.errors import InputError
from framemend.ops.transfer import moved
from framemend.types import EncoderControl, Frame, Packets, Queue, Region, SentFrame


@dataclass(frozen=True)
class Payload:
    """A frame as the tensor path sends it, on the CPU. ``carrier`` holds the levels of a frame that hides parity."""

    predictors: Predictors
    residual: Residual
    carrier: Tensor | None
    slots: SlotUse | None = None


@dataclass(frozen=True)
class Coded:
    """All that the encoder makes of one frame. The macroblocks of several streams follow one another."""

    form: FrameFormat
    symbols: Symbols
    residual: Residual
    reconstruction: Frame
    sent: SentFrame

    @property
    def packets(self) -> Packets:
        return self.sent.packets


class Stages(Protocol):
    """What the sending end needs of a :class:`~framemend.codec.BlockCodec`."""

    encoder: Encoder
    decoder: Decoder
    packetizer: Callable[[Queue], Tensor]
    parity: VectorParity | None
    gop: int
    intra_refresh: int

    @property
    def quantisers(self) -> dict[bool, int]: ...

    def format(self, number: int, grid: tuple[int, int]) -> FrameFormat: ...


class Sending(FrameEncoder):
    """The state of the encoder through one clip."""

    def __init__(self, codec: Stages, streams: int = 1) -> None:
        self._codec, self._streams, self._number = codec, streams, 0
        self._hide = None if codec.parity is None else ParitySender(codec.parity, codec.gop, codec.encoder)
        self._reference: Reference | None = None
        self._source: Tensor | None = None
        self._start: Tensor | None = None
        self._long_term = LongTerm()

    def __call__(self, frame: Frame, regions: Tensor | None, control: EncoderControl) -> SentFrame:
        return self.code(frame, regions, control).sent

    def code(self, frame: Frame, regions: Tensor | None, control: EncoderControl) -> Coded:
        """Code the next frame. A key frame on request is a P frame whose macroblocks are all intra."""
        if frame.batch != 1:
            raise ValueError(f"the encoder takes one picture at a time, not a batch of {frame.batch}")
        codec, form = self._codec, self._codec.format(self._number, frame.grid)
        plan = self._plan(frame, form, regions, control)
        key = torch.full((self._streams,), form.intra) | (False if control.key is None else control.key)
        slots = SlotUse.of(control, key)
        reference = None if form.intra else self._predicted_from(frame, plan, control, slots)
        symbols, choice = codec.encoder(frame, plan, reference, self._streams)
        bits, layout, carrier = choice.texture.bits, None, None
        if self._hide is not None and codec.parity is not None:
            layout = self._packed(Prices.of(symbols, bits, form), form, regions, frame.grid)
            difference = coding_blocks(frame).short() - coding_blocks(choice.prediction)
            symbols = self._hide(
                symbols, codec.decoder.dct(difference), layout, form, frame, reference or self._reference
            )
            if codec.parity.carries(self._number, codec.gop):
                intra, carrier = symbols.predictors.modes == Mode.INTRA, symbols.levels.cpu()
                bits = codec.encoder.texture.total(codec.encoder.texture(symbols.levels, intra), intra)
        residual = codec.decoder.residual(symbols)
        picture = codec.decoder(
            choice.prediction if reference is None else reference.frame, symbols.predictors, residual
        )

        *priced, blocks, index = moved([*Prices.needs(symbols, bits), residual.blocks, residual.index], "cpu")
        prices = Prices(form, *priced)
        if layout is None:
            packets = self._packed(prices, form, regions, frame.grid)
        else:
            packets = dataclasses.replace(layout, bits=prices.packets(layout.index.flatten())[0])
        payload = Payload(Predictors(*priced[:3]), Residual(blocks, index), carrier, slots)
        sent, self._long_term = SentFrame(packets, payload, key), self._long_term.after(slots, picture)

        # An I frame passes the vectors of the last P frame on.
        last = reference or self._reference or Reference(picture, symbols.predictors.vectors, None)
        vectors = last.vectors if form.intra else symbols.predictors.vectors
        self._reference = Reference(picture, vectors, plan.roi)
        self._source, self._number = frame.y, self._number + 1
        return Coded(form, symbols, residual, picture, sent)

    def _plan(self, frame: Frame, form: FrameFormat, regions: Tensor | None, control: EncoderControl) -> Plan:
        codec, (rows, columns), leaks = self._codec, frame.grid, self._codec.decoder.blend.weight < 256
        if leaks and regions is None and not form.intra and control.drift is None:
            raise InputError(
                "Leaky prediction needs a region of interest. Set roi=box or roi=auto, or alpha=1."
            )
        count, parts = rows * columns, {}
        if leaks and regions is not None:
            parts["roi"] = regions.cpu() == Region.FACE
        if control.qp_offsets is not None:
            parts["offsets"] = (
                control.qp_offsets.reshape(-1, count).expand(self._streams, -1).flatten().short()
            )
        forced = []
        if codec.intra_refresh:
            cycle = (torch.arange(count) - (self._number - 1) * codec.intra_refresh) % count
            forced.append(cycle.view(1, rows, columns) < codec.intra_refresh)
        if control.refresh_period is not None:
            # The band runs down each column in turn, so that it is spread over the packets of all rows.
            turn = torch.arange(count).view(1, columns, rows).mT * control.refresh_period // count
            forced.append(turn == (self._number - 1) % control.refresh_period)
            parts["clean"] = turn[0] < (self._number - 1) % control.refresh_period
        if control.key is not None:
            forced.append(control.key.view(-1, 1, 1).expand(-1, rows, columns))
        if control.intra is not None:
            forced.append(control.intra.view(-1, rows, columns))
        if forced:
            parts["intra"] = torch.stack(torch.broadcast_tensors(*forced)).any(0)
        on_device = moved(list(parts.values()), frame.y.device) if parts else []
        return Plan(self._number, codec.quantisers[form.intra], **dict(zip(parts, on_device, strict=True)))

    def _predicted_from(
        self, frame: Frame, plan: Plan, control: EncoderControl, slots: SlotUse | None
    ) -> Reference:
        reference, start = self._reference, None
        assert reference is not None and self._source is not None
        whole, price = self._codec.encoder.search.whole, motion_price(plan.quantiser)
        if control.key is not None or control.reference is not None:
            # The streams' references differ, so the costly search is made once, between the source pictures.
            last = reference.vectors.new_zeros(1, *frame.grid, 2) if self._start is None else self._start
            start = self._start = whole(frame.y, self._source, last, price)
        picture = self._long_term.reference(slots, control.reference or reference.frame)
        if start is not None and slots is not None and slots.predict_from.any():
            # The motion since a stored picture is not that since the frame before, so it has a search of its own.
            start = start.repeat(self._streams, 1, 1, 1)
            for stream in slots.predict_from.nonzero()[:, 0].tolist():
                start[stream] = whole(frame.y, picture.y[stream, None], last, price)[0]
        return dataclasses.replace(reference, frame=picture, start=start, drift=control.drift)

    def _packed(
        self, prices: Prices, form: FrameFormat, regions: Tensor | None, grid: tuple[int, int]
    ) -> Packets:
        """A packetizer that asks for no prices gives all streams the same layout, and runs once."""
        region = None if regions is None else regions.cpu().flatten()[form.order]

        def packed(own: Prices, priced: Prices) -> Packets:
            packet = self._codec.packetizer(
                Queue(form.order, torch.arange(len(form.order)), region, grid, own)
            )
            index = packet[form.position]
            bits = (own if own.asked else priced).packets(index)
            roi = torch.zeros(bits.shape[1], dtype=torch.bool)
            if region is not None:
                roi[packet[region == Region.FACE]] = True
            if len(bits) == 1:
                return Packets(index.view(grid), bits[0], roi)
            return Packets(index.view(1, *grid).expand(len(bits), -1, -1), bits, roi.expand_as(bits))

        first = packed(prices.stream(0), prices)
        if self._streams == 1 or first.bits.ndim == 2:
            return first
        return Packets.stack(
            [first, *(packed(own := prices.stream(n), own) for n in range(1, self._streams))]
        )
