"""A real codec that misses its ``kbps`` says so."""

import pytest

import framemend
from framemend.codec import H264Codec, HEVCCodec, VP8Codec, VP9Codec


def rate_and_notes(codec, info, frames):
    bits = sum(int(sent.packets.bits.sum()) for sent in codec.send(((frame, None) for frame in frames), info))
    return bits * info.fps / len(frames) / 1000, " ".join(codec.notes())


@pytest.mark.parametrize("kind", [H264Codec, HEVCCodec, VP8Codec, VP9Codec])
@pytest.mark.parametrize(("kbps", "cause"), [(1, "coarsest quantiser"), (20000, "finest quantiser|unspent")])
def test_a_missed_rate_is_told_with_its_cause_and_its_mend(scene, kind, kbps, cause):
    reached, notes = rate_and_notes(kind(kbps=kbps), *scene)
    assert f"took {reached:.0f} kbit/s where codec.kbps asks for {kbps}." in notes
    assert any(words in notes for words in cause.split("|")) and f"rate.kbps={kbps} " in notes


def test_a_rate_that_is_met_needs_no_note(carphone):
    clip = framemend.open_clip(carphone, frames=60)
    reached, notes = rate_and_notes(H264Codec(kbps=200), clip.info, [item.frame for item in clip])
    assert reached == pytest.approx(200, rel=0.15) and not notes


def test_the_note_reaches_the_results(tmp_path):
    settings = "experiment=vp9 source.frames=4 source.size=96x64 trials=1 only=lossless codec.kbps=9000"
    results = framemend.run([*settings.split(), f"out={tmp_path}"])
    assert any(f"took {results.value('kbps'):.0f} kbit/s" in note for note in results.notes)
