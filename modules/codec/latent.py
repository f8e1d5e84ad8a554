"""The base of codecs whose packets carry latents, or anything else than macroblocks."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from framemend.contracts import Codec, FrameEncoder, missing_method, overrides
from framemend.errors import InputError, check_range
from framemend.ops.loop import ConcealmentLoop
from framemend.types import AnyConcealer, DecodedFrame, EncoderControl, Frame, Packets, SentFrame, VideoInfo


class LatentCodec(Codec):
    """A codec of two methods, :meth:`encode` and :meth:`decode`.

    From them it gets FEC, resending, late repairs, key frames on request, a bit rate that a protection sets, and
    rate matching. A frame that lost any packet counts as damaged all over. A link's concealer fills only the frames
    of which nothing came, and only for the viewer.

    Args:
        quantiser: From 1 to 31. A larger one must give fewer bits.
        gop: The frames from one key frame to the next; with 0, only the first is one.
    """

    quantiser: float

    def __init__(self, quantiser: float = 6, gop: int = 0) -> None:
        super().__init__()
        check_range("quantiser", quantiser, 1, 31)
        check_range("gop", gop, 0, 10**6, whole=True)
        for method in "encode", "decode":
            if not overrides(self, LatentCodec, method):
                raise missing_method(self.name, method, "latent codec", "See framemend.codec.LatentCodec.")
        self.quantiser, self.gop = quantiser, gop

    def encode(self, frame: Frame, state: Any, quantiser: float) -> tuple[Any, Tensor | Sequence[float], Any]:
        """Code a batch of one.

        Args:
            frame: The picture.
            state: What this method returned for the frame before, or None for a key frame.
            quantiser: The one to code it with. The decoder learns it only through the payload.

        Returns:
            A payload that can be pickled, the bits of each of its packets, and the state for the next frame.
        """
        raise NotImplementedError

    def decode(self, payload: Any, lost: Tensor, state: Any) -> tuple[Frame, Any]:
        """Decode one frame for a batch of trials, using nothing of the packets that were lost.

        Args:
            payload: From :meth:`encode`. Its tensors come back on the CPU.
            lost: bool ``(trials, packets)``, on the link's device.
            state: What this method returned for the frame before, or None for a key frame. It must not be
                changed in place, as a late packet makes the receiver go back to it.

        Returns:
            The pictures, and the state for the next frame.
        """
        raise NotImplementedError

    def start_encoder(self, info: VideoInfo, streams: int) -> FrameEncoder:
        return _Encoder(self, streams)

    def start_decoder(
        self, info: VideoInfo, trials: int, concealer: AnyConcealer | None, device: torch.device
    ) -> "_Decoder":
        return _Decoder(self, info.grid, concealer, device)


class _Encoder(FrameEncoder):
    def __init__(self, codec: LatentCodec, streams: int) -> None:
        self._codec, self._number = codec, 0
        self._states: list[Any] = [None] * streams

    @torch.no_grad()
    def __call__(self, frame: Frame, regions: Tensor | None, control: EncoderControl) -> SentFrame:
        codec, streams = self._codec, len(self._states)
        offsets = torch.zeros(1, 1) if control.qp_offsets is None else control.qp_offsets.flatten(-2)
        if control.refresh_period is not None or (offsets != offsets[..., :1]).any():
            raise InputError(
                f"{codec.name} has no macroblocks, so intra_refresh and region_quantiser cannot work with it. "
                "Leave them out."
            )
        # On H.264's scale, an offset of 6 doubles the quantiser.
        quantisers = (
            (codec.quantiser * 2 ** (offsets[..., 0].double() / 6)).clamp(1, 31).expand(streams).tolist()
        )
        due = (self._number % codec.gop if codec.gop else self._number) == 0
        key = torch.full((streams,), due) | (False if control.key is None else control.key)
        states = [None if fresh else state for fresh, state in zip(key.tolist(), self._states, strict=True)]
        coded = [codec.encode(frame, *own) for own in zip(states, quantisers, strict=True)]
        self._states, self._number = [state for _, _, state in coded], self._number + 1
        packets = [Packets.of_sizes(bits) for _, bits, _ in coded]
        return SentFrame(
            packets[0] if streams == 1 else Packets.stack(packets), [own[0] for own in coded], key
        )


class _Decoder:
    """One stream serves all trials as a batch, or each trial has a stream of its own."""

    def __init__(
        self, codec: LatentCodec, grid: tuple[int, int], concealer: AnyConcealer | None, device: torch.device
    ) -> None:
        self._codec, self._grid, self._device = codec, grid, device
        self._loop = None if concealer is None else ConcealmentLoop(concealer)
        self._states: dict[int, Any] = {}

    @torch.no_grad()
    def __call__(self, sent: SentFrame, lost: Tensor) -> DecodedFrame:
        assert sent.key is not None
        exists, lost = torch.atleast_2d(sent.packets.bits) > 0, lost.to(self._device)
        decoded = []
        for stream, (payload, own) in enumerate(zip(sent.payload, lost.chunk(len(exists)), strict=True)):
            state = None if sent.key[stream] else self._states[stream]
            decoded.append(self._codec.decode(payload, own[:, : int(exists[stream].sum())], state))
        self._states = {stream: state for stream, (_, state) in enumerate(decoded)}
        frame = Frame.cat([frame for frame, _ in decoded])
        if (frame.batch, *frame.grid) != (len(lost), *self._grid):
            raise InputError(
                f"{self._codec.name}.decode must return one picture for each row of lost, as large as those that "
                "were coded."
            )
        if self._loop is not None:
            gone = (lost | ~exists.to(self._device)).all(1)
            frame = self._loop.step(frame, self._all_over(gone), None)
        return DecodedFrame(frame, self._all_over(lost.any(1)))

    def _all_over(self, marked: Tensor) -> Tensor:
        return marked.view(-1, 1, 1).repeat(1, *self._grid)

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin._loop = copy.copy(self._loop)
        return twin
