import dataclasses

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from framemend import Frame, InputError, open_clip, transport
from framemend.codec import BlockCodec, VectorParity, vlc
from framemend.codec.block.residual import Residual
from framemend.codec.block.symbols import Mode, Predictors
from framemend.codec.block.writer import checksum
from framemend.conceal import BoundaryMatchConcealer, CopyConcealer
from framemend.metrics import psnr
from framemend.ops import reference_path
from framemend.types import Region

ROW = transport.RowPacketizer()
LINKS = {
    "rows": dict(packetizer=ROW),
    "fine": dict(packetizer=transport.FixedCountPacketizer(1), quantiser=1, gop=3),
    "coarse": dict(packetizer=transport.FixedCountPacketizer(None), quantiser=31, precision="half"),
    "budget": dict(
        packetizer=transport.BitBudgetPacketizer(900), scan=transport.RandomScan(), intra_refresh=4
    ),
    "everything": dict(
        packetizer=transport.RoiSplitPacketizer(transport.EqualBitsPacketizer(3), ROW),
        scan=transport.ErrorSpreadingScan(alternate=True),
        alpha=0.7,
        parity=VectorParity(),
        gop=3,
        quantiser=4.5,
    ),
}


def with_roi(frames):
    regions = torch.zeros(frames[0].grid, dtype=torch.uint8)
    regions[1:4, 2:5] = Region.FACE
    return [(frame, regions) for frame in frames]


def same(a, b):
    return all(torch.equal(p.cpu(), q.cpu()) for p, q in zip(a.planes, b.planes, strict=True))


def losses(sent, trials, rate, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return [torch.rand(trials, len(frame.packets), generator=generator) < rate for frame in sent]


@pytest.mark.parametrize("link", LINKS)
def test_with_no_loss_both_paths_give_the_encoders_pictures_and_bits(scene, link, device):
    info, frames = scene
    codec, source = BlockCodec(**LINKS[link]).to(device), with_roi([f.to(device) for f in frames])
    coded, sent, packets = (
        list(codec.encode(source)),
        list(codec.send(source, info)),
        list(codec.compress(source)),
    )
    by_tensors = codec.receive(zip(sent, losses(sent, 1, 0), strict=True), info, device=device)
    by_bytes = codec.decompress(packets, info, device=device)
    for frame, data, a, b in zip(coded, packets, by_tensors, by_bytes, strict=True):
        assert [8 * len(packet) for packet in data] == frame.packets.bits.tolist()
        assert same(a.frame, frame.reconstruction)
        assert same(b.frame, frame.reconstruction)


@pytest.mark.parametrize("link", ["rows", "budget", "everything"])
def test_under_loss_the_byte_path_equals_the_tensor_path(scene, link):
    info, frames = scene
    codec, source, concealer = BlockCodec(**LINKS[link]), with_roi(frames), BoundaryMatchConcealer()
    sent, packets = list(codec.send(source, info)), list(codec.compress(source))
    lost = losses(sent, 4, 0.2)
    batch = list(codec.receive(zip(sent, lost, strict=True), info, concealer))
    for trial in range(4):
        arrived = [
            [packet for packet, gone in zip(data, mask[trial], strict=True) if not gone][::-1]
            for data, mask in zip(packets, lost, strict=True)
        ]
        for a, b in zip(batch, codec.decompress(arrived, info, concealer), strict=True):
            assert torch.equal(a.lost[trial], b.lost[0])
            assert same(a.frame.select(trial), b.frame)


def test_the_kernels_code_as_plain_torch_does(scene):
    source, codec = with_roi(scene[1][:4]), BlockCodec(**LINKS["everything"])
    fast = list(codec.compress(source))
    with reference_path():
        assert list(codec.compress(source)) == fast


@pytest.fixture(scope="module")
def two_frames(scene):
    codec = BlockCodec(ROW)
    return codec, list(codec.compress((frame, None) for frame in scene[1][:2]))


@given(frame=st.integers(0, 1), place=st.floats(0, 0.999), bit=st.integers(0, 8))
def test_a_cut_or_garbled_packet_counts_as_lost(scene, two_frames, frame, place, bit):
    codec, packets = two_frames
    data = bytearray(packets[frame][2])
    at = int(place * len(data))
    if bit == 8:
        del data[at:]
    else:
        data[at] ^= 1 << bit
    damaged = [list(own) for own in packets]
    damaged[frame][2] = bytes(data)
    lost = list(codec.decompress(damaged, scene[0]))[frame].lost[0]
    assert lost[2].all()
    assert lost.sum() == lost.shape[1]


@given(frame=st.integers(0, 1), keep=st.integers(0, 40), noise=st.binary(max_size=200))
def test_nonsense_with_a_good_checksum_never_crashes_the_parser(scene, two_frames, frame, keep, noise):
    codec, packets = two_frames
    body = packets[frame][2][:keep] + noise
    damaged = [list(own) for own in packets]
    damaged[frame][2] = body + checksum(body)
    decoded = list(codec.decompress(damaged, scene[0], CopyConcealer()))
    assert len(decoded) == 2
    assert not decoded[frame].lost[0, :2].any()


def test_changing_lost_symbols_changes_no_output(scene):
    info, frames = scene
    codec = BlockCodec(ROW, gop=3, parity=VectorParity())
    sent = list(codec.send(with_roi(frames), info))
    lost = losses(sent, 1, 0.3, seed=2)

    def scrambled(frame, mask):
        gone, payload = mask[0, frame.packets.index.flatten()], frame.payload
        old = payload.predictors
        modes = old.modes.masked_fill(gone & (payload.carrier is None), Mode.INTER)
        vectors = old.vectors + 9 * (gone & (payload.carrier is None)).unsqueeze(1).short()
        residual = Residual(payload.residual.blocks, payload.residual.index.masked_fill(gone.unsqueeze(1), 1))
        carrier = None if payload.carrier is None else payload.carrier + gone.view(-1, 1, 1).short()
        changed = dataclasses.replace(
            payload, predictors=Predictors(modes, vectors, old.confined), residual=residual, carrier=carrier
        )
        return dataclasses.replace(frame, payload=changed)

    def decode(stream):
        return list(codec.receive(zip(stream, lost, strict=True), info, BoundaryMatchConcealer()))

    honest = decode(sent)
    assert sum(int(d.shares["vectors_recovered"][0]) for d in honest if d.shares) > 0
    for a, b in zip(honest, decode(list(map(scrambled, sent, lost))), strict=True):
        assert same(a.frame, b.frame)


def test_a_finer_quantiser_buys_quality_and_prediction_saves_bits(carphone):
    frames = [item.frame for item in open_clip(carphone, 6)]

    def point(**settings):
        coded = list(BlockCodec(ROW, **settings).encode((frame, None) for frame in frames))
        quality = psnr(Frame.cat([c.reconstruction for c in coded]).y, Frame.cat(frames).y).mean()
        return sum(int(c.packets.bits.sum()) for c in coded), float(quality)

    fine, coarse, intra = point(quantiser=2), point(quantiser=12), point(quantiser=12, gop=1)
    assert fine[0] > 3 * coarse[0]
    assert fine[1] > 40 > 34 > coarse[1] > 30
    assert intra[0] > 2 * coarse[0]


def test_the_predictive_search_is_nearly_as_good_as_the_full_one_and_far_better_than_none(carphone):
    frames = [(item.frame, None) for item in open_clip(carphone, 8, step=3)]
    full, predictive, none = (
        sum(int(coded.packets.bits.sum()) for coded in list(BlockCodec(ROW, **settings).encode(frames))[1:])
        for settings in ({}, dict(search="predictive"), dict(search_range=0, precision="half"))
    )
    assert predictive < 1.03 * full < 0.95 * none


def test_a_still_picture_is_skipped_and_refresh_visits_every_block(scene):
    still = [(scene[1][0], None)] * 6
    modes = [c.symbols.predictors.modes for c in BlockCodec(ROW).encode(still)]
    assert (modes[-1] == Mode.SKIP).all()
    refreshed = [
        c.symbols.predictors.modes == Mode.INTRA for c in BlockCodec(ROW, intra_refresh=7).encode(still)
    ]
    assert (torch.stack(refreshed[1:]).sum(0) == 1).all()


def test_a_scene_cut_is_coded_intra_unless_that_is_forbidden(scene):
    cut = [(scene[1][0].map(torch.zeros_like), None), (Frame.grey(1, 80, 112), None)]
    for allowed in (True, False):
        modes = list(BlockCodec(ROW, intra_blocks=allowed).encode(cut))[1].symbols.predictors.modes
        assert ((modes == Mode.INTRA) == allowed).all()


@pytest.mark.parametrize("name", ["events", "patterns"])
def test_the_code_tables_are_complete_prefix_codes(name):
    assert ((2.0 ** -vlc.code_lengths(name)).sum(1) == 1).all()


@pytest.mark.parametrize(
    "settings",
    [dict(quantiser=0), dict(precision="third"), dict(gop=1, parity=VectorParity()), dict(alpha=2)],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        BlockCodec(ROW, **settings)
