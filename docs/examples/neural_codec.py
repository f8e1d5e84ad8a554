"""A codec of your own: a small autoencoder that is trained through packet loss, and then meets H.264.

Its latents are dealt out over the packets like cards, so a loss takes a little of every part of the picture.
Training drops packets at random, and the decoder learns to do without them. It trains for a few seconds on other
frames of the built-in clip, so it shows the way in and is no rival to H.264.

Run it with ``python neural_codec.py``.
"""

import zlib

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend import Frame, Link, open_clip
from framemend.codec import H264Codec, LatentCodec
from framemend.link import CachedClip
from framemend.metrics import psnr
from framemend.network import BernoulliChannel
from framemend.protect import Retransmit

PACKETS = 8
LATENTS = 16
"""For each 8x8 block."""
STEP = 1 / 32
"""The step of the latents at a quantiser of 1."""


def to_tensor(frame: Frame) -> Tensor:
    """Six planes at half size, from -0.5 to 0.5: four of luma and two of chroma."""
    luma = functional.pixel_unshuffle(frame.y.unsqueeze(1), 2)
    return torch.cat([luma, frame.u.unsqueeze(1), frame.v.unsqueeze(1)], 1) / 255 - 0.5


def to_frame(planes: Tensor) -> Frame:
    planes = (255 * (planes + 0.5)).round().clamp(0, 255).byte()
    return Frame(functional.pixel_shuffle(planes[:, :4], 2)[:, 0], planes[:, 4], planes[:, 5])


def packet_of(latents: Tensor) -> Tensor:
    """The packet of each latent. Neighbours in any direction travel apart."""
    channel, row, column = torch.meshgrid(*map(torch.arange, latents.shape[1:]), indexing="ij")
    return ((channel + 3 * row + column) % PACKETS).to(latents.device)


class NeuralCodec(LatentCodec):
    """Codes each frame on its own, so its state is always None. A predictive codec would keep its reference there."""

    def __init__(self, quantiser: float = 6) -> None:
        super().__init__(quantiser, gop=1)
        self.analysis = nn.Conv2d(6, LATENTS, 4, stride=4)
        self.filling = nn.Conv2d(LATENTS, LATENTS, 3, padding=1, padding_mode="replicate")
        self.synthesis = nn.ConvTranspose2d(LATENTS, 6, 4, stride=4)

    def rebuild(self, latents: Tensor, lost: Tensor) -> Tensor:
        """The pictures from the latents of the packets that arrived. The others are told from their neighbours."""
        missing = lost[:, packet_of(latents)]
        received = latents.masked_fill(missing, 0)
        return self.synthesis(torch.where(missing, self.filling(received), received))

    def encode(
        self, frame: Frame, state: None, quantiser: float
    ) -> tuple[tuple[Tensor, float], list[int], None]:
        step = STEP * quantiser
        levels = (self.analysis(to_tensor(frame)) / step).round().clamp(-127, 127).char().cpu()
        own = (levels[0][packet_of(levels) == packet] for packet in range(PACKETS))
        # Each packet is compressed on its own, and has two more bytes for the quantiser.
        return (levels, step), [8 * (2 + len(zlib.compress(part.numpy().tobytes()))) for part in own], None

    def decode(self, payload: tuple[Tensor, float], lost: Tensor, state: None) -> tuple[Frame, None]:
        levels, step = payload
        return to_frame(self.rebuild(step * levels.to(lost.device).expand(len(lost), -1, -1, -1), lost)), None


def trained(loss_rate: float, steps: int = 600) -> NeuralCodec:
    """Uniform noise stands in for rounding, and the latents' size for their bits."""
    torch.manual_seed(0)
    codec = NeuralCodec()
    pictures = torch.cat(
        [to_tensor(item.frame) for item in open_clip(start=30, step=6, frames=4, size="qcif")]
    )
    optimizer, step = torch.optim.Adam(codec.parameters(), 0.01), STEP * codec.quantiser
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        latents = codec.analysis(pictures)
        noisy = latents + step * (torch.rand_like(latents) - 0.5)
        rebuilt = codec.rebuild(noisy, torch.rand(len(pictures), PACKETS) < loss_rate)
        loss = functional.mse_loss(rebuilt, pictures) + 0.001 * torch.log1p(latents.abs() / step).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    return codec.eval()


def main() -> dict[str, tuple[float, float, float]]:
    """For each link at one rate: its kbit/s, and its PSNR with no loss and with 20% loss."""
    clip, robust = CachedClip(open_clip(frames=20, size="qcif")), trained(loss_rate=0.2)
    kbps, figures = float(Link(robust).transmit(clip).kbps), {}
    links = {
        "neural, trained with no loss": Link(trained(loss_rate=0)),
        "neural, trained through loss": Link(robust),
        "the same, and waiting for NACK": Link(robust, protections=[Retransmit()]),
        "H.264, FFmpeg's concealment": Link(H264Codec()),
        "H.264, and waiting for NACK": Link(H264Codec(), protections=[Retransmit()]),
    }
    for name, link in links.items():
        lossy = link.with_stages(channel=BernoulliChannel(0.2)).at_rate(clip, kbps)
        scores = (
            torch.stack([psnr(shown.frame.y, shown.source.y) for shown in own(clip, trials=8)]).mean().item()
            for own in (lossy.with_stages(channel=None), lossy)
        )
        figures[name] = (float(lossy.transmit(clip, trials=8).kbps.mean()), *scores)
    return figures


if __name__ == "__main__":
    for name, (kbps, whole, lossy) in main().items():
        print(f"{name:32} {kbps:4.0f} kbit/s: {whole:.1f} dB with no loss, {lossy:.1f} dB with 20% loss")
