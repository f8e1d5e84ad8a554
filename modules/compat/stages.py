"""Stages that derive from no base class, as those of earlier releases do.

This is the one place that looks for a stage's methods. It gives such a stage its contract's defaults for all that
it lacks, and leaves the stage itself as it is.
"""

from collections.abc import Iterator
from typing import Any

from torch import Tensor, nn

from framemend.contracts import (
    Codec,
    Concealer,
    FrameEncoder,
    Restorer,
    Stage,
    check_callable,
    missing_method,
    overrides,
)
from framemend.types import EncoderControl, Frame, SentFrame


class _Adapter(Stage):
    """Stands for ``stage``, and takes over those of its attributes that the contract knows."""

    def __init__(self, stage: Any, *known: str) -> None:
        super().__init__()
        self.stage, self.name = stage, type(stage).__name__
        vars(self).update({name: getattr(stage, name) for name in known if hasattr(stage, name)})

    def forward(self, given: Any) -> Any:
        return self.stage(given)


class _AdaptedConcealer(_Adapter, Concealer):
    pass


class _AdaptedRestorer(_Adapter, Restorer):
    pass


class AdaptedCodec(_Adapter, Codec):
    """Any object with ``send`` and ``receive``, as a :class:`~framemend.codec.Codec`."""

    def __init__(self, codec: Any) -> None:
        methods = "send", "receive", "start_encoder", "start_decoder", "at_rate"
        quantiser = ("quantiser", "at_quantiser") * hasattr(codec, "at_quantiser")
        super().__init__(codec, *methods, *quantiser, "delay_frames", "takes_reference")


class _AdaptedEncoder(FrameEncoder):
    def __init__(self, encoder: Any) -> None:
        self._encoder = encoder

    def __call__(self, frame: Frame, regions: Tensor | None, control: EncoderControl) -> SentFrame:
        return self._encoder(frame, regions, control)


def as_concealer(stage: Any) -> Concealer:
    """A function or a module of ``(damaged) -> Frame``, with ``history`` and ``amend``."""
    check_callable(stage, "concealer", "(damaged: DamagedFrame) -> Frame")
    return stage if isinstance(stage, Concealer) else _AdaptedConcealer(stage, "history", "amend")


def without_amending(stage: Any) -> Concealer:
    """The same concealer, but it leaves earlier pictures as they are."""
    return _AdaptedConcealer(stage, "history")


def as_restorer(stage: Any) -> Restorer:
    """A function or a module of ``(window) -> Frame``, with ``history`` and ``lookahead``."""
    check_callable(stage, "restorer", "(window: Window) -> Frame")
    return stage if isinstance(stage, Restorer) else _AdaptedRestorer(stage, "history", "lookahead")


def as_codec(stage: Any) -> Codec:
    """A codec with all methods of the contract. It must have a way to encode and a way to decode."""
    codec = stage if isinstance(stage, Codec) else AdaptedCodec(stage)
    for methods in ("send", "start_encoder"), ("receive", "start_decoder"):
        if not overrides(codec, Codec, *methods):
            raise missing_method(codec.name, " or ".join(methods), "codec", "See framemend.codec.Codec.")
    return codec


def as_encoder(encoder: Any) -> FrameEncoder:
    """What a codec's ``start_encoder`` gave, with ``preview``."""
    return encoder if hasattr(encoder, "preview") else _AdaptedEncoder(encoder)


def remarks(stage: object, kind: str) -> Iterator[str]:
    """The lines that a stage and its parts give from their methods ``notes`` or ``warnings``."""
    for part in stage.modules() if isinstance(stage, nn.Module) else [stage]:
        method = getattr(part, kind, None)
        yield from method() if callable(method) else ()
