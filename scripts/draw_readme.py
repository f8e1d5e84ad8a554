"""Draw the README's picture from the built-in clip.

python -m framemend.scripts.draw_readme docs/concealed.jpg
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageDraw

from framemend.codec import H264Codec
from framemend.io import open_clip
from framemend.learned import LearnedConcealer
from framemend.metrics import psnr
from framemend.report.pictures import picture
from framemend.transport import GilbertChannel, transmit
from framemend.types import Traffic

_FRAMES, _LOSS_RATE = 25, 0.1


def captioned(pixels: np.ndarray, caption: str) -> np.ndarray:
    image = Image.fromarray(np.pad(pixels, [(0, 28), (2, 2), (0, 0)], constant_values=255))
    ImageDraw.Draw(image).text(
        (image.width / 2, image.height - 14), caption, "black", anchor="mm", font_size=17
    )
    return np.array(image)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out
    clip, codec = open_clip(frames=_FRAMES), H264Codec()
    frames = [item.frame for item in clip]
    sent = list(codec.send(((frame, None) for frame in frames), clip.info))
    bits, counts = torch.cat([frame.packets.bits for frame in sent]), [len(frame.packets) for frame in sent]
    traffic = Traffic(
        torch.repeat_interleave(torch.tensor(counts)), bits, torch.zeros_like(bits, dtype=torch.bool)
    )
    lost = (transmit(GilbertChannel(_LOSS_RATE), traffic, 0, range(1)) & (traffic.frame > 0)).split(counts, 1)
    panels = [captioned(picture(frames[-1], clip.info), "Source")]
    for name, concealer in ("FFmpeg", None), ("framemend", LearnedConcealer()):
        *_, last = codec.receive(zip(sent, lost, strict=True), clip.info, concealer, torch.device("cpu"))
        quality = float(psnr(last.frame.y, frames[-1].y))
        panels.append(
            captioned(
                picture(last.frame, clip.info), f"H.264 at {_LOSS_RATE:.0%} loss, {name}: {quality:.1f} dB"
            )
        )
    Image.fromarray(np.hstack(panels)).save(out, quality=90)


if __name__ == "__main__":
    main()
