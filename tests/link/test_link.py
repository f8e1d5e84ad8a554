import pytest
import torch

import framemend
from framemend import InputError, Link, open_clip
from framemend.codec import BlockCodec, H264Codec
from framemend.conceal import BoundaryMatchConcealer, CopyConcealer
from framemend.link import CachedClip
from framemend.metrics import psnr
from framemend.network import GilbertChannel, TraceChannel
from framemend.protect import ReedSolomon
from framemend.transport import RowPacketizer


def clip():
    return open_clip(frames=6, size="90x70")


def scores(link, *arguments, **keywords):
    return torch.stack([psnr(shown.frame.y, shown.source.y) for shown in link(*arguments, **keywords)], 1)


@pytest.mark.parametrize("codec", ["block", "h264"])
def test_a_link_gives_the_figures_of_the_command(codec, tmp_path):
    settings = "source.frames=6 source.size=90x70 trials=4 seed=5 loss_rate=0.2 only=copy"
    results = framemend.run(f"{settings} codec={codec} out={tmp_path}")
    link = Link(
        BlockCodec(RowPacketizer()) if codec == "block" else H264Codec(), GilbertChannel(0.2), CopyConcealer()
    )
    ours = scores(link, clip(), trials=4, seed=5).mean(1)
    assert ours.tolist() == pytest.approx(results.outcomes[0].values["psnr_y"])
    assert len(ours.unique()) > 1


def test_a_trial_is_the_same_in_any_batch_and_the_first_frame_is_spared():
    link, footage = (
        Link(BlockCodec(RowPacketizer()), GilbertChannel(0.4), CopyConcealer()),
        CachedClip(clip()),
    )
    assert torch.equal(scores(link, footage, 5)[3:], scores(link, footage, range(3, 5)))
    first, second, *_ = link(footage, 8)
    assert not first.lost.any()
    assert second.lost.any()
    assert [tuple(plane.shape) for plane in first.frame] == [(8, 70, 90), (8, 35, 45), (8, 35, 45)]
    assert next(link.with_stages(spare_first_frame=False)(footage, 8)).lost.any()


def test_links_on_one_footage_encode_once_and_hooks_see_the_stages():
    codec, footage, calls = BlockCodec(RowPacketizer()), CachedClip(clip()), []
    links = [
        Link(codec, GilbertChannel(0.2), concealer)
        for concealer in (CopyConcealer(), BoundaryMatchConcealer())
    ]
    codec.encoder.register_forward_hook(lambda *_: calls.append("encoder"))
    links[1].receiver.concealer.register_forward_hook(lambda *_: calls.append("concealer"))
    for link in links:
        scores(link, footage, 3)
    assert calls == ["encoder"] * 6 + ["concealer"] * 6


def test_a_link_is_a_module_of_its_stages():
    concealer = CopyConcealer()
    concealer.gain = torch.nn.Parameter(torch.ones(1))
    link = Link(BlockCodec(RowPacketizer()), TraceChannel(torch.tensor([0, 1])), concealer, fec=ReedSolomon())
    assert [name for name, _ in link.named_children()] == ["sender", "network", "receiver"]
    assert all(name in str(link) for name in ("BlockCodec", "ReedSolomon", "TraceChannel", "CopyConcealer"))
    assert list(link.state_dict()) == ["receiver.concealer.gain"]
    link.to("meta")
    assert link.device.type == concealer.gain.device.type == "meta"
    assert link.network.channel.trace.device.type == "cpu"
    with pytest.raises(InputError, match="no stage chanel"):
        link.with_stages(chanel=None)


@pytest.mark.parametrize("by", ["codec", "fec"])
def test_a_link_meets_a_rate(by):
    link, footage = Link(BlockCodec(RowPacketizer()), fec=ReedSolomon()), CachedClip(clip())
    before = float(link.transmit(footage).kbps)
    assert float(link.at_rate(footage, 1.3 * before, by).transmit(footage).kbps) == pytest.approx(
        1.3 * before, 0.03
    )
    assert float(link.transmit(footage).kbps) == before
