"""The sending half of a link: regions, coding, erasure protection and rate control."""

import dataclasses
import json
import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from framemend.errors import InputError, check_choice, check_range, suggestion
from framemend.experiments.build import build
from framemend.experiments.spool import Spool
from framemend.experiments.study import Case, Job
from framemend.transport import ReedSolomon, transmit
from framemend.transport.draws import Channel
from framemend.transport.reed_solomon import ProtectedTraffic
from framemend.types import Codec, SentFrame, SourceFrame, Traffic

Config = dict[str, Any]

_RATE_AIM, _RATE_TOLERANCE, _MOST_ENCODES = 0.01, 0.03, 8


@dataclass(frozen=True, eq=False)
class Stream:
    """A clip as it goes on the wire.

    Attributes:
        codec: What made it.
        frames: The coded frames.
        counts: The codec's packets in each frame.
        wire: All packets, parity included.
        fec: What made the parity packets, if there are any.
        kbps: The total rate.
    """

    codec: Codec
    frames: Spool[SentFrame]
    counts: list[int]
    wire: ProtectedTraffic
    fec: ReedSolomon | None
    kbps: float

    def losses(
        self, channel: Channel | None, seed: int, trials: range, spare_first: bool
    ) -> tuple[Tensor, Tensor]:
        """The bool ``(trials, packets)`` of the codec that stay lost, and each trial's loss rate on the wire."""
        lost = transmit(channel, self.wire.traffic, seed, trials)
        exposed = self.wire.traffic.frame >= spare_first
        lost &= exposed
        rate = lost.sum(1).double() / exposed.sum().clamp_min(1)
        return (lost if self.fec is None else self.fec.residual(self.wire, lost)), rate


class Sender:
    """Makes the stream of each case of a job. What cases share is done once.

    Attributes:
        source: The clip's frames.
        notes: What the user should know of rate control.
    """

    def __init__(self, job: Job) -> None:
        self.job = job
        self.notes: list[str] = []
        self._made: dict[str, Any] = {}
        for case in job.cases:
            self._check(case)
        job.progress("reading", 0)
        self.source: Spool[SourceFrame] = Spool(job.clip)

    def stage(self, config: Config, key: str) -> Any:
        """The stage under ``key``, built once. Those that see pictures are on the job's device."""
        name = json.dumps([key, config.get(key)])
        if name not in self._made:
            stage = self._made[name] = build(config.get(key), key)
            if isinstance(stage, nn.Module) and key not in ("channel", "fec"):
                stage.to(self.job.device).eval()
        return self._made[name]

    def regions(self, config: Config) -> list[Tensor] | list[None]:
        """The map of regions of each frame."""
        name = json.dumps(["regions", config["roi"]])
        if name not in self._made:
            roi, device = self.stage(config, "roi"), self.job.device
            frames = (dataclasses.replace(item, frame=item.frame.to(device)) for item in self.source)
            maps = (
                [None] * len(self.source)
                if roi is None
                else [m.cpu() for m in roi(frames, self.job.clip.info)]
            )
            self._made[name] = maps
        return self._made[name]

    def stream(self, case: Case) -> Stream:
        """The case's stream, at the rate that its ``rate`` key asks for."""
        config, rate = case.config, case.config["rate"]
        target = rate["kbps"]
        if rate["match"] not in (None, case.variant):
            target = self.stream(self._matched(case)).kbps
        if target is None:
            return self._protected(config)
        name = json.dumps([target, rate["by"], *(config[key] for key in ("codec", "roi", "fec"))])
        if name not in self._made:
            self._made[name] = (self._by_fec if rate["by"] == "fec" else self._by_codec)(config, target)
        stream, setting = self._made[name]
        missed = (
            " That is the nearest it can come." if abs(stream.kbps / target - 1) > _RATE_TOLERANCE else ""
        )
        self.notes.append(
            f"{case.variant} takes {setting}: {stream.kbps:.1f} kbit/s for {target:.1f}.{missed}"
        )
        return stream

    def _check(self, case: Case) -> None:
        config, rate = case.config, case.config["rate"]
        if config["codec"] is None:
            raise InputError("A link needs a codec. Set codec=block or codec=h264.")
        for key in ("packetizer", "scan", "parity", "roi", "codec", "fec", "channel", "concealer"):
            self.stage(config, key)
        rows = (config["packetizer"] or {}).get("_target_", "").endswith(".RowPacketizer")
        for key in ("scan", "parity") if rows else ("packetizer", "scan", "parity"):
            if config[key] is not None and key not in config["codec"]:
                raise InputError(
                    f"{config['codec']['_target_'].rpartition('.')[2]} takes no {key}: it makes its own packets. "
                    "Use codec=block, or this codec's own keys, such as codec.slice_bytes."
                )
        if config["roi"] is None and any(map(_splits_by_roi, (config["channel"], config["fec"]))):
            raise InputError("Packets are to be told apart by a region of interest. Set roi=box or roi=auto.")
        check_choice("rate.by", rate["by"], ("codec", "fec"))
        if rate["kbps"] is not None:
            check_range("rate.kbps", rate["kbps"], 1, 10**7)
        if rate["match"] is not None:
            self._matched(case)
        if rate["by"] == "fec" and config["fec"] is None:
            raise InputError("rate.by is fec, but the link has none. Set fec=reed_solomon.")

    def _matched(self, case: Case) -> Case:
        wanted = case.config["rate"]["match"]
        others = {other.variant: other for other in self.job.cases if other.condition == case.condition}
        if wanted not in others:
            raise InputError(
                f"{case.variant} meets the rate of {wanted}, which is not in this run. "
                f"Add it to only, or change rate.match. {suggestion(wanted, others)}"
            )
        if others[wanted].config["rate"]["match"] not in (None, wanted):
            raise InputError(
                f"{case.variant} meets the rate of {wanted}, which meets another's. Name that one."
            )
        return others[wanted]

    def _coded(self, config: Config) -> tuple[Spool[SentFrame], Traffic]:
        name = json.dumps(["coded", config["codec"], config["roi"]])
        if name not in self._made:
            frames = zip(
                (item.frame.to(self.job.device) for item in self.source), self.regions(config), strict=True
            )
            sent = Spool(self.stage(config, "codec").send(frames, self.job.clip.info))
            packets = [frame.packets for frame in sent]
            numbers = torch.repeat_interleave(torch.tensor([len(p) for p in packets]))
            bits, roi = torch.cat([p.bits for p in packets]), torch.cat([p.roi for p in packets])
            self._made[name] = sent, Traffic(numbers, bits, roi)
        return self._made[name]

    def _protected(self, config: Config) -> Stream:
        name = json.dumps(["stream", *(config[key] for key in ("codec", "roi", "fec"))])
        if name not in self._made:
            (sent, traffic), fec = self._coded(config), self.stage(config, "fec")
            wire = (
                ProtectedTraffic(traffic, torch.ones_like(traffic.roi), []) if fec is None else fec(traffic)
            )
            kbps = int(wire.traffic.bits.sum()) * self.job.clip.info.fps / len(sent) / 1000
            self._made[name] = Stream(
                self.stage(config, "codec"), sent, traffic.frame.bincount().tolist(), wire, fec, kbps
            )
        return self._made[name]

    def _by_fec(self, config: Config, target: float) -> tuple[Stream, str]:
        """Bisect over ``k``: the rate falls as it grows."""
        n, tried = config["fec"]["n"], {}
        low, high = 1, n - 1
        while low <= high:
            k = (low + high) // 2
            tried[k] = self._protected({**config, "fec": {**config["fec"], "k": k}})
            low, high = (k + 1, high) if tried[k].kbps > target else (low, k - 1)
        best = min(tried, key=lambda k: abs(tried[k].kbps - target))
        return tried[best], f"RS({n}, {best})"

    def _by_codec(self, config: Config, target: float) -> tuple[Stream, str]:
        """Secant steps on the logarithms of the rate and of one setting for the whole clip."""
        codec = config["codec"]
        if "quantiser" in codec:
            key, value, slope, low, high = "quantiser", codec["quantiser"], -1.0, 1, 31
        elif "kbps" in codec and not codec.get("stream"):
            key, value, slope, low, high = "kbps", round(target), 1.0, 1, 10**6
        else:
            raise InputError(
                "This codec has no quantiser or kbps to adjust. Set rate.kbps and rate.match to null."
            )
        tried: dict[float, Stream] = {}
        while value not in tried and len(tried) < _MOST_ENCODES:
            settings = {**codec, key: value}
            if codec.get("intra_quantiser"):
                settings["intra_quantiser"] = min(
                    max(codec["intra_quantiser"] * value / codec[key], low), high
                )
            tried[value] = self._protected({**config, "codec": settings})
            nearest = sorted(tried, key=lambda v: abs(math.log(tried[v].kbps / target)))[:2]
            gap = math.log(target / tried[nearest[0]].kbps)
            if abs(gap) < _RATE_AIM:
                break
            if len(nearest) == 2:
                rise = math.log(tried[nearest[0]].kbps / tried[nearest[1]].kbps) / math.log(
                    nearest[0] / nearest[1]
                )
                slope = math.copysign(max(abs(rise), 0.2), slope)
            value = min(max(round(16 * nearest[0] * math.exp(gap / slope)) / 16, low), high)
        return tried[nearest[0]], f"{key} {nearest[0]:g}"


def _splits_by_roi(stage: Config | None) -> bool:
    return stage is not None and ("background" in stage or stage.get("protect", "all") != "all")
