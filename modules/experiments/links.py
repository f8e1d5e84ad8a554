"""From the cases of a job to their links."""

import json
from collections.abc import Hashable, Iterator
from dataclasses import asdict
from statistics import fmean
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from framemend.compat.protections import KEYWORDS
from framemend.compat.stages import AdaptedCodec, as_codec, remarks
from framemend.contracts import Codec, overrides
from framemend.errors import InputError
from framemend.experiments.build import build
from framemend.experiments.settings import Config
from framemend.experiments.study import Case, Job
from framemend.link import CachedClip, Link, Transmission
from framemend.link.rate import TOLERANCE
from framemend.protect import LiveRate
from framemend.report.entries import LOSSLESS

_STAGES = ("codec", "channel", "concealer", "roi", "restorer", "playout", *KEYWORDS)
_PACKING = ("packetizer", "scan", "parity")

_RATE_TRIALS = 32
"""Where the rate differs from trial to trial, the mean of at most so many is matched."""

_LIVE_TOLERANCE = 0.05
"""The share by which a live sender may miss its budget with no note."""


class Links:
    """Builds the :class:`~framemend.Link` of each case. Equal configs give one stage, so their work is shared.

    Attributes:
        footage: The clip.
        figures: For each link that a study has scored, the ``(trials,)`` values of each metric.
    """

    def __init__(self, job: Job) -> None:
        self.job = job
        self._stages: dict[str, Any] = {}
        self._links: dict[tuple[Any, ...], Link] = {}
        # A case cannot be hashed. It is kept beside its link, so that no other object takes its id.
        self._of_case: dict[int, tuple[Case, Link]] = {}
        self._notes: list[str] = []
        self.figures: dict[Link, dict[str, np.ndarray]] = {}
        self._sent: dict[tuple[Hashable, range], Transmission] = {}
        for case in job.cases:
            self._assembled(case)
            self._rate_peer(case)
        job.warn((case, self.stage(key, case)) for case in job.cases for key in _STAGES)
        job.warn((case, protection) for case in job.cases for protection in self._protections(case))
        job.progress("reading", 0)
        self.footage = CachedClip(job.clip)

    def __getitem__(self, case: Case) -> Link:
        """The case's link, at the rate that its ``rate`` key asks for."""
        if id(case) not in self._of_case:
            self._of_case[id(case)] = case, self._at_its_rate(case)
        return self._of_case[id(case)][1]

    def _at_its_rate(self, case: Case) -> Link:
        link, by, peer = self._assembled(case), case.settings.rate.by, self._rate_peer(case)
        kbps = case.settings.rate.kbps if peer is None else self._mean_rate(peer)
        if case.config.get("congestion") or (by == "live" and kbps is not None):
            return self._live(case, link, kbps)
        if kbps is None:
            return link
        once, chunks = self.footage.once, self._rate_chunks()
        match = once(
            (link.sending(), kbps, by), lambda: link.match(self.footage, kbps, by, chunks, self.job.seed)
        )
        missed = " That is the nearest it can come." if abs(match.kbps / kbps - 1) > TOLERANCE else ""
        several = link.has_back_channel and any(other.condition != case.condition for other in self.job.cases)
        where = f" under {case.condition}" if several else ""
        self._notes.append(
            f"{case.variant} takes {match.setting}{where}: {match.kbps:.1f} kbit/s for {kbps:.1f}.{missed}"
        )
        link = once((link, match.stage), lambda: link.with_stages(**{by: match.stage}))
        if link.has_back_channel:
            self._sent.update({(link.transmitting(), trials): sent for trials, sent in match.sent.items()})
        return link

    def _live(self, case: Case, link: Link, kbps: float | None) -> Link:
        """The link with a sender that finds its rate as it goes. To congestion control, ``kbps`` is the highest."""
        config = case.config.get("congestion") or {"_target_": "framemend.protect.LiveRate"}
        sender = self._built("congestion", config if kbps is None else {**config, "kbps": kbps})
        protections = *self._protections(case), sender
        return self.footage.once((link, sender), lambda: link.with_stages(protections=protections))

    def transmit(self, case: Case, trials: range) -> Transmission:
        """Send the clip through the case's link, with the job's seed."""
        link = self[case]
        key = link.transmitting(), trials
        sent = self._sent.get(key) or link.transmit(self.footage, trials, self.job.seed)
        if (link.has_back_channel or link.receiver.playout is not None) and trials.start < _RATE_TRIALS:
            self._sent[key] = sent
        return sent

    def _rate_chunks(self) -> list[range]:
        return [
            range(c.start, min(c.stop, _RATE_TRIALS)) for c in self.job.chunks() if c.start < _RATE_TRIALS
        ]

    def _mean_rate(self, case: Case) -> float:
        def measure() -> float:
            chunks = self._rate_chunks() if self[case].has_back_channel else [range(1)]
            return fmean(rate for trials in chunks for rate in self.transmit(case, trials).kbps.tolist())

        return self.footage.once(("rate", self[case].sending()), measure)

    def stage(self, key: str, case: Case | None = None) -> Any:
        """The stage under ``key`` in the case's config, or else in the job's."""
        return self._built(key, (case or self.job).config.get(key))

    def _built(self, key: str, config: Config | None) -> Any:
        name = json.dumps([key, config])
        if name not in self._stages:
            stage = build(config, key)
            self._stages[name] = (
                _with_rate_setting(stage, config, self.job.device) if key == "codec" and config else stage
            )
        return self._stages[name]

    def _protections(self, case: Case) -> tuple[Any, ...]:
        """Those that the config lists by name under ``protections``."""
        named = case.config.get("protections") or {}
        if not isinstance(named, dict) or "_target_" in named:
            raise InputError("Give each protection a name of its own: +protections.NAME._target_=CLASS.")
        return tuple(
            self._built(f"protections.{name}", own) for name, own in named.items() if own is not None
        )

    def regions(self, case: Case | None = None) -> list[Tensor] | list[None]:
        """The regions of each frame, by the case's ``roi`` or else by the job's."""
        roi = self.stage("roi", case)
        if isinstance(roi, nn.Module):
            roi.to(self.job.device).eval()
        return self.footage.regions(roi, self.job.device)

    def notes(self) -> Iterator[str]:
        """What rate matching chose, and what any stage has to tell after the run."""
        yield from self._notes
        for link in self._links.values():
            yield from link.network.notes(len(self.footage) / self.footage.info.fps)
        yield from self._missed_budgets()
        for stage in self._stages.values():
            warned = set(remarks(stage, "warnings"))
            yield from (note for note in remarks(stage, "notes") if note not in warned)

    def _missed_budgets(self) -> Iterator[str]:
        for case, link in self._of_case.values():
            for budget in (own.kbps for own in link.sender.listed if type(own) is LiveRate):
                kbps = float(self.transmit(case, next(self.job.chunks())).kbps.mean())
                if abs(kbps / budget - 1) > _LIVE_TOLERANCE:
                    yield (
                        f"{case.variant} took {kbps:.0f} kbit/s of a budget of {budget:g} under {case.condition}. The "
                        "call is too short to settle, or the rate is beyond the codec's range at this source.size."
                    )

    def _assembled(self, case: Case) -> Link:
        for key in _PACKING:  # Built on their own first, so that a message names their own key.
            self.stage(key, case)
        arguments = {key: self.stage(key, case) for key in _STAGES}
        arguments |= {"spare_first_frame": case.settings.spare_first_frame, **asdict(case.settings.network)}
        arguments["protections"] = self._protections(case)
        # The variant that loses nothing must not lose to a queue either.
        has_queue = any(arguments[key] for key in ("capacity_kbps", "trace", "jitter_ms"))
        is_lossless = has_queue and case.variant == LOSSLESS and arguments["channel"] is None
        identity = (
            *(repr(value) if isinstance(value, list | dict) else value for value in arguments.values()),
            is_lossless,
        )
        if identity not in self._links:
            link = Link(**arguments)
            self._links[identity] = (link.without_loss() if is_lossless else link).to(self.job.device).eval()
        _check_fit(case)
        return self._links[identity]

    def _rate_peer(self, case: Case) -> Case | None:
        peer = case.rate_peer
        if peer is not None and peer.settings.rate.match not in (None, peer.variant):
            raise InputError(
                f"{case.variant} meets the rate of {peer.variant}, which meets another's. Name that one."
            )
        return peer


def _check_fit(case: Case) -> None:
    """Refuse the keys that would have no effect on this link."""
    config = case.config
    rows = (config["packetizer"] or {}).get("_target_", "").endswith(".RowPacketizer")
    for key in _PACKING[rows:]:
        if config[key] is not None and key not in config["codec"]:
            raise InputError(
                f"{config['codec']['_target_'].rpartition('.')[2]} takes no {key}: it makes its own packets. "
                "Use codec=block, or this codec's own keys, such as codec.slice_bytes."
            )
    by_roi = "background" in (config["channel"] or {}) or (config["fec"] or {}).get("protect", "all") != "all"
    if by_roi and config["roi"] is None:
        raise InputError("Packets are to be told apart by a region of interest. Set roi=box or roi=auto.")


class _RebuiltCodec(AdaptedCodec):
    """A user's codec need not copy itself at another rate: it is built again from its config."""

    def __init__(self, codec: Any, config: Config, device: torch.device) -> None:
        super().__init__(codec)
        self._config, self._device, self.quantiser = config, device, config.get("quantiser")

    def at_quantiser(self, quantiser: float) -> Any:
        return self._with(quantiser=quantiser)

    def at_rate(self, kbps: float) -> Any:
        return self._with(kbps=kbps)

    def _with(self, **setting: float) -> Any:
        codec = build({**self._config, **setting}, "codec")
        return codec.to(self._device).eval() if isinstance(codec, nn.Module) else codec


def _with_rate_setting(stage: Any, config: Config, device: torch.device) -> Any:
    codec = as_codec(stage)
    lacks_quantiser = "quantiser" in config and codec.quantiser is None
    lacks_rate = "kbps" in config and codec.quantiser is None and not overrides(codec, Codec, "at_rate")
    return _RebuiltCodec(stage, config, device) if lacks_quantiser or lacks_rate else stage
