"""The import paths of earlier releases, which programs and copied configs still name."""

import importlib
import pkgutil
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_BLOCK_CODEC = (
    "bits decoder encoder hiding leaky parity parser pricing quantiser refinement residual search symbols "
    "syntax vlc writer"
)
_MULTI_HYPOTHESIS = "blend blend_triton fixed_point lanes windows"
_TRAINING = "dataset differentiable model_learner optimizer scenes trainer"

MOVED = {
    **{f"codec.{name}": f"codec.block.{name}" for name in _BLOCK_CODEC.split()},
    **{f"learned.{name}": f"learned.training.{name}" for name in _TRAINING.split()},
    **{f"ops.{name}": f"conceal.multi_hypothesis.{name}" for name in _MULTI_HYPOTHESIS.split()},
    "conceal.multi_hypothesis.guess": "conceal.multi_hypothesis.prediction",
    "conceal.multi_hypothesis.released": "compat.hypotheses",
    "experiments.bench": "bench",
    "experiments.pictures": "report.pictures",
    "experiments.report": "report",
    "experiments.results": "report.results",
    "experiments.spool": "io.disk_cache",
    "learned.adapter": "learned.adapters.concealers",
    "learned.concealer": "learned.network.concealer",
    "learned.evidence": "compat.network.evidence",
    "learned.loading": "learned.adapters.loading",
    "learned.network.clues": "learned.network.features",
    "learned.network.released.estimator": "compat.network.pipeline",
    "learned.network.released": "compat.network",
    "learned.network.sampling": "learned.network.examples",
    "learned.presets": "learned.adapters.presets",
    "learned.training.team": "learned.training.process_group",
    "link.disk_cache": "io.disk_cache",
    "link.footage": "link",
    "link.network": "link",
    "link.spool": "io.disk_cache",
    "ops.blend_cpu": "conceal.multi_hypothesis.blend",
    "ops.deviation": "codec.block.deviation",
    "ops.ring": "conceal.multi_hypothesis.boundary",
    "ops.ring_triton": "conceal.multi_hypothesis.boundary_triton",
    "ops.squared_error": "metrics.squared_error",
    "protect.reports": "protect",
    "repair.capture": "repair.whole_file",
    "repair.picture": "repair",
    "report.answer": "report.summary",
    "report.contests": "report.rankings",
    "report.film": "report.mosaic",
    "transport.channels": "network.losses",
    "transport.draws": "network.draws",
    "transport.reed_solomon": "protect.reed_solomon",
}
"""Where each module or package below ``framemend`` lives today."""


def first_release(name: str) -> Any:
    """Something of release 0.1 below ``compat``, such as ``network.blend:BlendNetwork``.

    That code builds on today's, so it is loaded by its name, and only for the subclasses and weights that need it.
    """
    return pkgutil.resolve_name(f"framemend.compat.{name}")


def _home(name: str) -> str | None:
    for old, new in MOVED.items():
        if f"{name}.".startswith(f"framemend.{old}."):
            return name.replace(old, new, 1)
    return None


class MovedModules(MetaPathFinder, Loader):
    """Answers the import of an old path with the very module that stands at the new one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, origin=home) if (home := _home(name)) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(_home(module.__name__)))


_CHANNELS = "Bernoulli BitError CountedError Gilbert Roi Scripted Trace"

RENAMED = {
    "link": {"Footage": "link.CachedClip", "Shown": "link.DisplayedFrame"},
    "io.disk_cache": {"Spool": "io.disk_cache.DiskCache"},
    "link.receiver": {"Shown": "link.DisplayedFrame"},
    "repair": {"Picture": "repair.RepairedFrame"},
    "types": {
        **{
            name: f"contracts.{name}"
            for name in ("Codec", "Concealer", "FrameDecoder", "FrameEncoder", "Restorer")
        },
        "Decisions": "types.EncoderControl",
        "Knowledge": "protect.SenderState",
        "SteppedCodec": "contracts.Codec",
    },
    "transport": {
        **{f"{name}Channel": f"network.{name}Channel" for name in _CHANNELS.split()},
        "ReedSolomon": "protect.ReedSolomon",
        "transmit": "network.transmit",
    },
}
"""For each module below ``framemend``, the names that it had, and where they stand today."""


def former_names(module: str, public: list[str] | None = None) -> Callable[[str], Any]:
    """A ``__getattr__`` that gives a module its former names. They join ``public``, which is its ``__all__``."""
    former = RENAMED[module.removeprefix("framemend.")]
    if public is not None:
        public.extend(former)

    def find(name: str) -> Any:
        if name not in former:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, today = former[name].rpartition(".")
        return getattr(importlib.import_module(f"framemend.{home}"), today)

    return find
