import av
import numpy as np
import pytest


@pytest.fixture(scope="session")
def planes():
    """Gives the Y, U and V of each frame of a clip, without their padding."""

    def read(clip):
        height, width = clip.info.height, clip.info.width
        return [
            [
                plane[0, : -(-height // scale), : -(-width // scale)].numpy()
                for plane, scale in zip(item.frame.planes, (1, 2, 2), strict=True)
            ]
            for item in clip
        ]

    return read


@pytest.fixture(scope="session")
def ffmpeg():
    """Gives the Y, U and V of each frame as FFmpeg's own demuxer, decoder and filters make them."""

    def decode(path, frames=None, filters=()):
        decoded = []
        with av.open(str(path)) as container:
            for picture in container.decode(video=0):
                graph, rgb = av.filter.Graph(), picture.format.is_rgb or picture.format.has_palette
                source = graph.add(
                    "buffer",
                    f"video_size={picture.width}x{picture.height}:pix_fmt={picture.format.name}:time_base=1:"
                    f"colorspace={2 if rgb else picture.colorspace}:range={picture.color_range}",
                )
                full = picture.color_range == 2 and not rgb
                chain = [*filters, ("format", "yuvj420p" if full else "yuv420p"), ("buffersink",)]
                graph.link_nodes(source, *(graph.add(*step) for step in chain)).configure()
                graph.push(picture)
                decoded.append(
                    [
                        np.frombuffer(p, np.uint8).reshape(p.height, -1)[:, : p.width].copy()
                        for p in graph.pull().planes
                    ]
                )
                if len(decoded) == frames:
                    break
        return decoded

    return decode
