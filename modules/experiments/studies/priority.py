"""The study of semantic packets: a link study that also tells how each frame's packets were sized."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from framemend.codec import BlockCodec
from framemend.experiments.links import Links
from framemend.experiments.studies.link import LinkStudy
from framemend.experiments.study import Case, Findings, Job
from framemend.report.figures import Chart, Gallery
from framemend.transport import SemanticPacketizer


class PriorityStudy(LinkStudy):
    """Adds the shares of the frames that the paper's equations size, and that our fallback does.

    They are ``frames_by_equations`` and ``frames_by_fallback``. The remaining frames are cut into equal bits.
    """

    def __call__(self, job: Job) -> Findings:
        shares: list[dict[str, np.ndarray]] = []

        def count(links: Links) -> Sequence[Chart | Gallery]:
            shares.extend(_shares(links, case) for case in links.job.cases)
            return []

        findings = LinkStudy([*self.analyses, count])(job)
        measurements = [
            dataclasses.replace(measurement, values={**measurement.values, **own})
            for measurement, own in zip(findings.measurements, shares, strict=True)
        ]
        return dataclasses.replace(findings, measurements=measurements)


def _shares(links: Links, case: Case) -> dict[str, np.ndarray]:
    codec = links[case].sender.codec
    if not isinstance(codec, BlockCodec) or not isinstance(codec.packetizer, SemanticPacketizer):
        return {}
    grid, rules = links.footage.info.grid, []
    for number, regions in enumerate(links.regions(case)):
        assert regions is not None  # The packetizer has refused a link without them.
        order = slice(None) if codec.scan is None else codec.scan(*grid, number)
        rules.append(codec.packetizer.rule(regions.flatten()[order].numpy(), grid[0]))
    return {
        f"frames_by_{rule}": np.full(links.job.trials, rules.count(rule) / len(rules))
        for rule in ("equations", "fallback")
    }
