"""Draw the README's moving comparison from the built-in clip.

python -m framemend.scripts.draw_readme docs/comparison.webp
"""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from framemend.codec import H264Codec
from framemend.io import open_clip
from framemend.learned import LearnedConcealer
from framemend.link import CachedClip, Link
from framemend.metrics import psnr
from framemend.network import GilbertChannel
from framemend.report.pictures import painted, picture

_LOSS_RATE = 0.1
_FRAMES, _STEP = 20, 3
"""Every third frame of the clip, whose own motion is too slow for the damage to show in so small a picture."""
_PANEL, _CAPTION_HEIGHT = (286, 234), 26
"""Three panels fill the width of a README on GitHub."""
_FRAME_MS, _LAST_FRAME_MS = 150, 1200
"""Slowed down, and resting on the last frame, so that the eye can follow."""
_QUALITY = 60
"""WebP's, at which the file stays under 600 kB."""


def captioned(pixels: np.ndarray, caption: str) -> np.ndarray:
    """One panel, with a line of text under it."""
    small = np.asarray(Image.fromarray(pixels).resize(_PANEL, Image.Resampling.LANCZOS))
    image = Image.fromarray(np.pad(small, [(0, _CAPTION_HEIGHT), (2, 2), (0, 0)], constant_values=255))
    middle = image.width / 2, image.height - _CAPTION_HEIGHT / 2
    ImageDraw.Draw(image).text(middle, caption, "black", anchor="mm", font_size=16)
    return np.array(image)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out
    footage = CachedClip(open_clip(frames=_FRAMES, step=_STEP))
    plain = Link(H264Codec(), GilbertChannel(_LOSS_RATE))
    links = {"FFmpeg": plain, "framemend": plain.with_stages(concealer=LearnedConcealer())}
    frames = []
    for views in zip(*(link(footage) for link in links.values()), strict=True):
        damaged = painted(picture(views[0].original, footage.info), views[0].lost[0])
        panels = [captioned(damaged, f"H.264 at {_LOSS_RATE:.0%} loss (red)")]
        for name, shown in zip(links, views, strict=True):
            quality = float(psnr(shown.frame.y, shown.source.y))
            panels.append(captioned(picture(shown.decoded.frame, footage.info), f"{name}: {quality:.1f} dB"))
        frames.append(Image.fromarray(np.hstack(panels)))
    durations = [_FRAME_MS] * (len(frames) - 1) + [_LAST_FRAME_MS]
    frames[0].save(out, save_all=True, append_images=frames[1:], duration=durations, loop=0, quality=_QUALITY)


if __name__ == "__main__":
    main()
