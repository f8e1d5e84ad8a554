"""Full search of 16x16 blocks within 16 pixels."""

from collections.abc import Iterator

import av
import torch

from framemend.bench import ffmpeg
from framemend.bench.figure import Bench, Figure
from framemend.ops import SadMatcher
from framemend.ops.sad import unfold_sad


def measure(bench: Bench) -> Iterator[Figure]:
    frames = [item.frame for item in bench.clip()]
    luma, matcher = torch.cat([frame.y for frame in frames]).to(bench.device), SadMatcher(16, 16)
    pictures = ffmpeg.pictures(frames[:4])

    def mestimate() -> None:
        graph = av.filter.Graph()
        first = pictures[0]
        source = graph.add_buffer(
            width=first.width, height=first.height, format=first.format, time_base=first.time_base
        )
        graph.link_nodes(
            source, graph.add("mestimate", "method=esa:mb_size=16:search_param=16"), graph.add("buffersink")
        )
        graph.configure()
        for picture in pictures:
            graph.push(picture)
        for _ in pictures[1:]:
            graph.pull()

    ours, eager, theirs = bench.seconds(
        lambda: matcher(luma[1:], luma[:-1]),
        lambda: matcher.best(unfold_sad(*matcher.cut(luma[1:2], luma[:1]))),
        mestimate,
    )
    rate = (len(luma) - 1) / ours
    yield Figure("full search", rate, "frames/s", "eager unfold", 1 / eager)
    # The filter searches the frame before and the frame after.
    yield Figure(
        "full search", rate, "frames/s", "mestimate esa, one thread", 2 * (len(pictures) - 1) / theirs
    )
