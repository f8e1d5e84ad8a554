"""Links as a program of release 0.2 builds them. ``links-0.2.0.json`` has what that release made of them."""

import hashlib

import torch

from framemend import Frame, Link, VideoInfo, transport
from framemend.codec import BlockCodec
from framemend.conceal import CopyConcealer
from framemend.link import Footage
from framemend.protect import Feedback, IntraRefresh, KeyframeRequest, LossAware, Retransmit, WebRtc
from framemend.roi import FixedBox
from framemend.transport import GilbertChannel, ReedSolomon
from framemend.types import Decisions, SourceFrame


def second_half(draws, traffic, trials):
    """A channel that looks at the whole clip."""
    return (draws < 0.4) & (torch.arange(len(traffic)) > len(traffic) // 2)


class Hopeless(ReedSolomon):
    def residual(self, protected, lost):
        return lost[:, protected.data]


class Patient(torch.nn.Module):
    def forward(self, knowledge):
        return Decisions(key=knowledge.last_loss > knowledge.last_key + 1)


class WholeClips:
    def __init__(self):
        codec = BlockCodec(transport.RowPacketizer())
        self.send, self.receive = codec.send, codec.receive


LINKS = {
    "own channel": dict(channel=second_half, fec=ReedSolomon(k=96, frames=3)),
    "own channel, resending": dict(channel=second_half, retransmit=Retransmit()),
    "own code": dict(fec=Hopeless(k=96, frames=3)),
    "own request": dict(keyframe_request=Patient()),
    "own codec": dict(codec=WholeClips(), retransmit=Retransmit()),
    "counted errors": dict(channel=transport.CountedErrorChannel(2), fec=ReedSolomon(k=80, frames=2)),
    "short round trip": dict(retransmit=Retransmit(), round_trip_ms=10, report_loss=0.3, playout_ms=15),
    "no round trip": dict(
        retransmit=Retransmit(), fec=ReedSolomon(k=80, frames=2), round_trip_ms=0, report_loss=0.5
    ),
    "face": dict(
        channel=transport.RoiChannel(GilbertChannel(0.3), transport.TraceChannel(torch.arange(7) % 3 == 0)),
        fec=ReedSolomon(k=80, protect="roi"),
        retransmit=Retransmit(1),
        round_trip_ms=50,
    ),
    "webrtc": dict(concealer=None, webrtc=WebRtc(1), retransmit=Retransmit(2), playout_ms=40),
    "all": dict(
        feedback=Feedback(),
        loss_aware=LossAware(receivers=2),
        intra_refresh=IntraRefresh(6),
        fec=ReedSolomon(k=110, frames=2),
        retransmit=Retransmit(1),
        keyframe_request=KeyframeRequest(200),
        playout_ms=0,
    ),
}


def clip():
    """A texture that moves, in whole numbers, so that every machine makes the same."""
    down, across = torch.meshgrid(torch.arange(64), torch.arange(96), indexing="ij")
    lumas = (((across + 2 * n) ** 2 // 40 + (down - n) * (across + n) // 30).byte()[None] for n in range(10))
    frames = (SourceFrame(Frame(y, y[:, ::2, ::2] // 2, y[:, 1::2, 1::2] // 3)) for y in lumas)
    return Footage(frames, VideoInfo("texture", 96, 64, 30))


def figures(name, **further):
    codec = BlockCodec(transport.BitBudgetPacketizer(700), gop=0)
    stages = dict(codec=codec, channel=GilbertChannel(0.25), concealer=CopyConcealer(), roi=FixedBox())
    link, digest = Link(**stages | LINKS[name], **further), hashlib.sha256()
    sent = link.transmit(clip(), range(1, 4), seed=7)
    for tensor in [*sent.late, *(shown.frame.y for shown in link.receive(sent))]:
        digest.update(tensor.contiguous().numpy().tobytes())
    return [sent.kbps.tolist(), sent.loss_rate.tolist(), link.delay_ms(30), digest.hexdigest()[:16]]
