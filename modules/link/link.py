"""A whole link as one module."""

import copy
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

import torch
from torch import Tensor, nn

from framemend.errors import InputError, check_choice, check_range
from framemend.link.footage import Footage, Roi
from framemend.link.network import Network, Transmission
from framemend.link.rate import Match, match_rate
from framemend.link.receiver import Receiver, Shown
from framemend.link.sender import Sender
from framemend.transport import ReedSolomon
from framemend.transport.draws import Channel
from framemend.types import Codec, Concealer, SourceFrame

M = TypeVar("M", bound=nn.Module)


class Link(nn.Module):
    """Sends a clip through a codec and a lossy channel, and yields what the viewers of a batch of trials see.

    Its children are the ``sender``, the ``network`` and the ``receiver``, and theirs are the stages.

    Args:
        codec: Codes the pictures into packets, and decodes them.
        channel: Loses packets; None loses nothing.
        concealer: Fills lost macroblocks inside the decoding loop; None leaves that to the codec.
        roi: Finds the region of interest.
        fec: Adds parity packets.
        spare_first_frame: Whether the packets of the first frame always arrive.

    Example:
        >>> from framemend import open_clip
        >>> from framemend.codec import H264Codec
        >>> from framemend.transport import GilbertChannel
        >>> link = Link(codec=H264Codec(), channel=GilbertChannel(0.1))
        >>> [tuple(shown.frame.y.shape) for shown in link(open_clip(frames=2, size="72x40"), trials=4)]
        [(4, 40, 72), (4, 40, 72)]
    """

    _place: Tensor

    def __init__(
        self,
        codec: Codec,
        channel: Channel | None = None,
        concealer: Concealer | None = None,
        *,
        roi: Roi | None = None,
        fec: ReedSolomon | None = None,
        spare_first_frame: bool = True,
    ) -> None:
        super().__init__()
        if codec is None:
            raise InputError("A link needs a codec. Set codec=block or codec=h264.")
        check_choice("spare_first_frame", spare_first_frame, (True, False))
        self.sender = Sender(codec, roi)
        self.network = Network(channel, fec, spare_first_frame)
        self.receiver = Receiver(concealer)
        self.register_buffer("_place", torch.empty(0), persistent=False)

    @property
    def device(self) -> torch.device:
        """Where pictures are coded, concealed and returned."""
        return self._place.device

    def forward(self, clip: Iterable[SourceFrame], trials: int | range = 1, seed: int = 0) -> Iterator[Shown]:
        """Send ``clip`` once for each trial.

        Args:
            clip: From :func:`framemend.open_clip`, or :class:`Footage` of one.
            trials: How many, or which. A trial meets the same losses in any batch, and in any experiment.
            seed: Chooses the losses.
        """
        return self.receive(self.transmit(clip, trials, seed))

    def transmit(self, clip: Iterable[SourceFrame], trials: int | range = 1, seed: int = 0) -> Transmission:
        """The first half of a call: code the clip and lose packets. The result tells the rate."""
        footage = _footage(clip)
        return self.network(footage, self.sender(footage, self.device), _trials(trials), seed)

    def receive(self, transmission: Transmission) -> Iterator[Shown]:
        """The second half: decode and conceal."""
        return self.receiver(transmission, self.device)

    def at_rate(self, clip: Iterable[SourceFrame], kbps: float, by: str = "codec") -> Self:
        """This link with its ``codec``, or its ``fec``, set so that ``clip`` takes ``kbps`` on the wire."""
        match = self.match(_footage(clip), kbps, by)
        return self.with_stages(**{by: match.stage})

    def match(self, footage: Footage, kbps: float, by: str) -> Match:
        """The search behind :meth:`at_rate`."""
        check_range("rate.kbps", kbps, 1, 10**7)
        check_choice("rate.by", by, ("codec", "fec"))
        stage = self.sender.codec if by == "codec" else self.network.fec
        return match_rate(
            stage, kbps, lambda new: float(self.with_stages(**{by: new}).transmit(footage).kbps)
        )

    def with_stages(self, **stages: Any) -> Self:
        """A link that shares all stages with this one but those named, such as ``channel=None``."""
        parts = {}
        for name, part in self.named_children():
            parts[name] = _replaced(
                part, {key: stages.pop(key) for key in list(stages) if hasattr(part, key)}
            )
        if stages:
            raise InputError(f"A link has no stage {', '.join(stages)}. Name one of its arguments.")
        return _replaced(self, parts)


def _replaced(module: M, attributes: dict[str, Any]) -> M:
    twin = copy.copy(module)
    twin._modules = dict(module._modules)
    for name, value in attributes.items():
        delattr(twin, name)
        setattr(twin, name, value)
    return twin


def _footage(clip: Iterable[SourceFrame]) -> Footage:
    return clip if isinstance(clip, Footage) else Footage(clip)


def _trials(trials: int | range) -> range:
    if not isinstance(trials, range):
        check_range("trials", trials, 1, 10**6, whole=True)
    return trials if isinstance(trials, range) else range(trials)
