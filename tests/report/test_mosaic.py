import io

import av
import pytest
import torch

from framemend import Frame, VideoInfo
from framemend.report.mosaic import MosaicVideo, Reel, Track


def mosaic(info, tiles, frames):
    generator, tracks = torch.Generator().manual_seed(0), {}
    grey = Frame.grey(1, *(16 * count for count in info.grid))
    for name in range(tiles):
        tracks[str(name)] = Track(reel := Reel(info, tiles))
        for _ in range(frames):
            reel.append(
                grey.map(lambda p: torch.randint(108, 148, p.shape, generator=generator, dtype=p.dtype))
            )
    return MosaicVideo("", info, tracks)


def sizes(data):
    with av.open(io.BytesIO(data)) as video:
        return [(frame.width, frame.height) for frame in video.decode(video=0)]


@pytest.mark.parametrize("share", [0.5, 0.2])
def test_a_mosaic_that_does_not_fit_is_cut_short_but_still_shows_motion(share):
    noise = mosaic(VideoInfo("a", 90, 60, 30), 3, 80)
    whole, frames = noise.webm(10**9)
    assert frames == 80
    small, frames = noise.webm(room := int(len(whole) * share))
    assert len(small) <= room + 2000  # The container's own bytes.
    assert 30 <= frames < 80
    assert sizes(small) == [(2 * 96, 2 * 64)] * frames


def test_large_pictures_are_scaled_down():
    assert sizes(mosaic(VideoInfo("a", 1920, 1080, 30), 2, 1).webm(10**9)[0]) == [(2 * 960, 544)]
