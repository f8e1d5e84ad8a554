"""The markup of a player. ``player.js`` brings it to life."""

import base64
import json
import math
from collections.abc import Sequence
from html import escape

import numpy as np

from framemend.report.charts import Palette
from framemend.report.entries import shown_name
from framemend.report.images import data_url
from framemend.report.mosaic import RATE, MosaicVideo
from framemend.types import MACROBLOCK

_CONTROLS = """\
<div class="controls">
<button class="play" type="button">Play</button>
<button class="back" type="button" aria-label="Previous frame">&#9664;</button>
<button class="forward" type="button" aria-label="Next frame">&#9654;</button>
<input class="position" type="range" min="0" aria-label="Frame"><output></output>
<select class="speed" aria-label="Speed"><option value="1">full speed</option><option value="0.5">half speed</option>\
<option value="0.2">a fifth of the speed</option></select>
<label><input class="mark" type="checkbox"> mark lost blocks</label>
</div>
<div class="stage"><div>
<canvas class="wipe" role="img" aria-label="Two variants, either side of a line"></canvas>
<div class="controls"><select class="left" aria-label="Left of the line"></select>
<input class="split" type="range" min="0" max="100" value="50" aria-label="Place of the line">
<select class="right" aria-label="Right of the line"></select></div>
</div><canvas class="curve" role="img" aria-label="Quality and losses over time"></canvas></div>
<div class="pictures"></div>"""


def _caption(mosaic: MosaicVideo, frames: int) -> str:
    reel = mosaic.reels[0]
    length = max(len(track.quality) for track in mosaic.tracks.values() if track.quality is not None)
    part = f"The first {frames} frames of the first trial" if frames < length else "The first trial"
    scaled = f", at 1/{reel.shrink} of the size" if reel.shrink > 1 else ""
    return (
        f"{part}{scaled}. Drag the line to compare two variants; the arrow keys step through the frames. "
        "These pictures are compressed again for this page; export=y4m writes the exact ones."
    )


def player(mosaic: MosaicVideo, palette: Palette, compared: Sequence[str], room: int) -> str:
    """``compared`` names the variants that the wipe should open with. ``room`` is in characters."""
    reel, tracks = mosaic.reels[0], []
    # Base64 takes four characters for three bytes, and each track has a bit for each macroblock.
    losses = len(mosaic.tracks) * len(reel) * math.prod(mosaic.info.grid) // 8
    video, frames = mosaic.webm(room * 3 // 4 - losses)
    for name, track in mosaic.tracks.items():
        own: dict[str, object] = {"name": shown_name(name)}
        if track.quality is not None and track.lost is not None:
            own["colour"] = palette[shown_name(name)]
            own["quality"] = np.round(track.quality[:frames], 2).tolist()
            own["lost"] = base64.b64encode(np.packbits(track.lost[:frames]).tobytes()).decode()
        tracks.append(own)
    facts = {
        "tracks": tracks,
        "compared": list(compared),
        "frames": frames,
        "start": min(mosaic.start, frames - 1),
        "rate": RATE,
        "fps": mosaic.info.fps,
        "columns": mosaic.columns,
        "tile": reel.size,
        "size": [-(-side // reel.shrink) for side in (mosaic.info.width, mosaic.info.height)],
        "grid": mosaic.info.grid,
        "block": MACROBLOCK / reel.shrink,
    }
    return (
        f'<h2>{escape(mosaic.title)}</h2><p class="caption">{_caption(mosaic, frames)}</p>'
        f'<div class="player" tabindex="0" data-mosaic="{escape(json.dumps(facts))}">'
        f'<video muted playsinline loop preload="auto" src="{data_url("video/webm", video)}"></video>'
        f"{_CONTROLS}</div>"
    )
