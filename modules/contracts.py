"""The base classes of codecs, concealers and restorers.

Those of the other stages stand beside their records: :class:`framemend.network.Channel`,
:class:`framemend.protect.Protection` and :class:`framemend.metrics.Metric`.
"""

import copy
from collections.abc import Iterable, Iterator
from functools import cached_property
from types import MethodType
from typing import Any, Protocol, Self, TypeVar

import torch
from torch import Tensor, nn

from framemend.errors import InputError
from framemend.types import (
    AnyConcealer,
    DamagedFrame,
    DecodedFrame,
    EncoderControl,
    Frame,
    SentFrame,
    VideoInfo,
)

M = TypeVar("M", bound=nn.Module)


def shallow_copy(module: M) -> M:
    """A module with the same weights, parts and hooks, whose attributes can be set without touching the original."""
    twin = copy.copy(module)
    for table in "_modules", "_buffers", "_parameters":
        vars(twin)[table] = copy.copy(vars(module)[table])
    return twin


def overrides(stage: object, base: type, *methods: str) -> bool:
    """Whether ``stage`` has any of these methods in another form than ``base`` gives it."""
    return any(getattr(stage, name) != MethodType(getattr(base, name), stage) for name in methods)


def missing_method(name: str, method: str, role: str, mend: str) -> InputError:
    """The one message for a module that does not fit its place in a link."""
    return InputError(f"{name} has no method {method}, which a {role} needs. {mend}")


def reordering_refusal(other: str) -> InputError:
    """The one message for all that needs the frames to be sent in the order of showing."""
    return InputError(
        f"B frames are sent and shown late, so they do not go with {other}. Leave that out, or set "
        "codec.b_frames=0, or give a codec.stream that has none."
    )


def check_callable(stage: Any, role: str, call: str) -> None:
    """Raise :class:`InputError` unless ``stage`` is a function, or a module with a ``forward`` of its own."""
    bare = isinstance(stage, nn.Module) and type(stage).__call__ is nn.Module.__call__
    if not callable(stage) or (bare and not overrides(stage, nn.Module, "forward")):
        raise missing_method(type(stage).__name__, "forward", role, f"Write forward{call}.")


class Stage(nn.Module):
    """What all stages have in common."""

    @cached_property
    def name(self) -> str:
        """What messages call it."""
        return type(self).__name__

    def warnings(self) -> Iterable[str]:
        """What the user should know before a run."""
        return ()

    def notes(self) -> Iterable[str]:
        """What the user should know after a run."""
        return ()


class Concealer(Stage):
    """Fills lost macroblocks inside the decoding loop. A subclass writes ``forward(damaged) -> Frame``.

    It is given a :class:`~framemend.DamagedFrame`, keeps no state between calls, and returns received pixels
    unchanged. A plain function of that form serves as well.

    Attributes:
        history: How many past frames the decoder keeps for it.
    """

    history: int = 2

    def amend(self, previous: DamagedFrame | None, damaged: DamagedFrame) -> DamagedFrame:
        """Look at a frame before it is concealed, with what this method returned for the frame before.

        It may return a better ``past``, and a ``frame`` that is predicted from that.
        """
        return damaged


class Restorer(Stage):
    """Mends a frame for the viewer alone. A subclass writes ``forward(window) -> Frame``.

    It is given a :class:`~framemend.conceal.Window` and keeps no state between calls. Its output is no reference.

    Attributes:
        history: How many frames it wants before the present one.
        lookahead: How many it wants after it. The viewer waits for them.
    """

    history: int = 0
    lookahead: int = 0


class FrameEncoder(Protocol):
    """Codes a clip frame by frame, with no delay, into one stream or into one for each trial."""

    def __call__(self, frame: Frame, regions: Tensor | None, control: EncoderControl, /) -> SentFrame:
        """Code a batch of one. With several streams, the packets are as :meth:`Packets.stack` makes them."""
        ...

    def preview(self, frame: Frame | None) -> None:
        """Take note of the frame after the one that is coded next, for an encoder that holds one frame back."""
        return None


class FrameDecoder(Protocol):
    """Decodes and conceals a batch of trials frame by frame."""

    def __call__(self, sent: SentFrame, lost: Tensor) -> DecodedFrame:
        """Decode one stream, or one for each trial, less the bool ``(trials, packets)`` that were lost."""
        ...

    def fork(self) -> "FrameDecoder":
        """A decoder in the same state that goes its own way, so that a late packet can mend the reference."""
        ...


class Codec(Stage):
    """Both ends of a link. A subclass writes :meth:`start_encoder` and :meth:`start_decoder`.

    One that can only code whole clips writes :meth:`send` and :meth:`receive` in their place. It then takes no
    protection that controls the encoder, and no packet that comes after its frame was shown.

    Attributes:
        quantiser: The setting, from 1 to 31, that rate matching turns; with None it calls :meth:`at_rate`.
        delay_frames: How many frames the receiver holds each picture back.
        reorders: Whether it has B frames. Its :meth:`send` then gives each frame's ``number``, and its :meth:`receive`
            gives the frames in the order of showing.
        takes_reference: Whether the encoder follows the ``reference``, ``drift`` and ``intra`` of its control.
        has_long_term: Whether it follows ``predict_from`` and ``store_in``.
    """

    quantiser: float | None = None
    delay_frames: int = 0
    reorders: bool = False
    takes_reference: bool = False
    has_long_term: bool = False

    def start_encoder(self, info: VideoInfo, streams: int) -> FrameEncoder:
        """Begin a clip. A control that the encoder cannot follow raises :class:`InputError`."""
        raise missing_method(self.name, "start_encoder", "protection of the encoder", _STEPPED)

    def start_decoder(
        self, info: VideoInfo, trials: int, concealer: AnyConcealer | None, device: torch.device
    ) -> FrameDecoder:
        """Begin a clip. With no ``concealer`` the codec does what its own decoder does."""
        raise missing_method(
            self.name, "start_decoder", "packet that comes after network.playout_ms", _STEPPED
        )

    def send(self, frames: Iterable[tuple[Frame, Tensor | None]], info: VideoInfo) -> Iterator[SentFrame]:
        """Code and pack frames, each with its uint8 ``(rows, columns)`` map of regions or None."""
        encoder = self.start_encoder(info, 1)
        return (encoder(frame, regions, EncoderControl()) for frame, regions in frames)

    def receive(
        self,
        sent: Iterable[tuple[SentFrame, Tensor]],
        info: VideoInfo,
        concealer: AnyConcealer | None,
        device: torch.device,
    ) -> Iterator[DecodedFrame]:
        """Decode frames, each with its bool ``(trials, packets)`` losses, concealing in the loop."""
        decoder = None
        for frame, lost in sent:
            decoder = decoder or self.start_decoder(info, len(lost), concealer, device)
            yield decoder(frame, lost)

    def at_quantiser(self, quantiser: float) -> Self:
        """A copy with another :attr:`quantiser`."""
        twin = shallow_copy(self)
        twin.quantiser = quantiser
        return twin

    def at_rate(self, kbps: float) -> Self:
        """A copy that codes for an average rate."""
        raise InputError(
            f"{self.name} has no quantiser or kbps to adjust. Set rate.kbps and rate.match to null."
        )


_STEPPED = "Write it, derive the codec from framemend.codec.LatentCodec, or set codec=block or codec=h264."
