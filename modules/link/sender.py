"""The sending end of a link."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn

from framemend.codec.rate_control import RateControl
from framemend.compat.stages import as_codec, as_encoder
from framemend.contracts import Codec
from framemend.errors import InputError
from framemend.link.cached_clip import CachedClip, Roi
from framemend.network import FrameReport
from framemend.protect import Call, Protection, SenderState
from framemend.types import EncoderControl, SentFrame


class Sender(nn.Module):
    """The stages that make a link's packets: the region of interest, the protections and the codec."""

    def __init__(self, codec: Codec, roi: Roi | None, protections: Sequence[Protection]) -> None:
        super().__init__()
        self.roi, self.protections, self.codec = roi, nn.ModuleList(protections), codec

    @property
    def listed(self) -> tuple[Protection, ...]:
        """The protections, in the order in which they act."""
        return tuple(own for own in self.protections if isinstance(own, Protection))

    @property
    def listens(self) -> bool:
        """Whether the coded stream depends on the receiver's reports, and so differs from trial to trial."""
        hears = any(own.listens for own in self.listed)
        return any(
            own.controls_encoder and (own.listens or (hears and own.follows_packets)) for own in self.listed
        )


class Encoding:
    """The sender's encoder during one call. It asks the protections, and codes each frame as they say."""

    def __init__(self, sender: Sender, clip: CachedClip, call: Call) -> None:
        self._codec, self._clip, self._call = as_codec(sender.codec), clip, call
        self._protections = [own for own in call.protections if own.controls_encoder]
        self._regions: Sequence[Tensor | None] = clip.regions(sender.roi, call.device)
        self._last_key, self._last_loss = torch.zeros(call.streams).long(), torch.full((call.streams,), -1)
        self._previous: SentFrame | None = None
        # Naming each stream tells the encoder that they may part ways, however many there are in this batch.
        self._control = self._usual = EncoderControl(
            torch.zeros(call.streams).bool() if sender.listens else None
        )
        self._frames = self._controlled() if self._protections else self._uncontrolled()

    def control(self, number: int, losses: Mapping[int, FrameReport]) -> EncoderControl:
        """What the protections ask for frame ``number``, given the losses that have been reported by then."""
        for earlier, report in losses.items():
            self._last_loss = torch.where(
                report.lost.any(1), self._last_loss.clamp_min(earlier), self._last_loss
            )
        if self._previous is not None and self._previous.key is not None:
            self._last_key = self._last_key.masked_fill(self._previous.key, number - 1)
        known = number, self._call.info.fps, self._regions[number], self._last_key, self._last_loss
        state, control = SenderState(*known, previous=self._previous, losses=losses), self._usual
        for protection in self._protections:
            control |= self._checked(protection, protection.before_encode(state))
        return control

    def encode(self, number: int, control: EncoderControl) -> SentFrame:
        """Code frame ``number``, which is the next one."""
        self._control = control
        self._previous = next(self._frames, None)
        if self._previous is None or (number + 1 == len(self._clip) and next(self._frames, None)):
            raise InputError(f"{self._codec.name}.send must give one SentFrame for each frame of the clip.")
        if control.predict_from is not None:
            packets = replace(self._previous.packets, recovery=control.predict_from > 0)
            self._previous = replace(self._previous, packets=packets)
        return self._previous

    def _uncontrolled(self) -> Iterator[SentFrame]:
        """With no protection to wait for, the codec may read ahead."""
        pictures = (item.frame for item in self._clip.on(self._call.device))
        yield from self._codec.send(zip(pictures, self._regions, strict=True), self._call.info)

    def _controlled(self) -> Iterator[SentFrame]:
        call, clip = self._call, self._clip
        encoder = as_encoder(self._codec.start_encoder(call.info, call.streams))
        rate, has_offsets = RateControl(call.info, call.streams), False
        for number, (source, regions) in enumerate(zip(clip.on(call.device), self._regions, strict=True)):
            control = replace(self._control, qp_offsets=rate.offsets(self._control))
            control |= EncoderControl(skip=rate.skips())
            if number and has_offsets != (control.qp_offsets is not None):
                raise InputError(
                    f"The protections {'stop' if has_offsets else 'begin'} to set kbps or qp_offsets at frame "
                    f"{number}. An encoder is opened for them or not, so set them from the first frame on."
                )
            has_offsets = control.qp_offsets is not None
            encoder.preview(clip[number + 1].frame if number + 1 < len(clip) else None)
            sent = encoder(source.frame, regions, control)
            rate.spend(sent)
            yield sent

    def _checked(self, protection: Protection, control: EncoderControl) -> EncoderControl:
        if not isinstance(control, EncoderControl):
            raise InputError(
                f"{protection.name}.before_encode must return an EncoderControl, not {control!r}."
            )
        if any(choice is not None for choice in (control.reference, control.drift, control.intra)):
            check_takes_reference(self._codec, protection)
        if control.store_in is not None and not self._codec.has_long_term:
            raise InputError(
                f"{protection.name} asks for long-term references, which {self._codec.name} does not have. "
                f"Set codec=vp8, or leave {protection.name} out."
            )
        return control


def check_takes_reference(codec: Codec, protection: Protection) -> None:
    """Raise :class:`~framemend.InputError` unless the encoder lets the protection choose its prediction."""
    if not codec.takes_reference:
        raise InputError(
            f"{protection.name} chooses what the encoder predicts from, which {codec.name} does not allow. "
            f"Set codec=block, or leave {protection.name} out."
        )
