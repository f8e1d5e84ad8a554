import pytest

from framemend import Frame, InputError, VideoInfo, open_clip
from framemend.experiments.config import stage
from framemend.roi import FixedBox, SaliencyRoi, tracker
from framemend.types import Region, SourceFrame

INFO = VideoInfo("made", 64, 48, 30)


def marked(roi, frames):
    maps = roi(map(SourceFrame, frames), INFO)
    return [(regions == Region.FACE).flatten().nonzero().flatten().tolist() for regions in maps]


def test_each_cue_marks_its_own_block():
    frames = [Frame.grey(1, 48, 64) for _ in range(2)]
    for frame in frames:
        frame.y[0, 16:32:2, 16:32] = 200  # Stripes in block 5.
        frame.u[0, 16:, 24:], frame.v[0, 16:, 24:] = 110, 150  # Skin in block 11.
    frames[1].y[0, :16, 32:48] = 140  # Block 2 changes.
    for cue, block in ("motion", 2), ("contrast", 5), ("skin", 11):
        weights = {"motion": 0, "contrast": 0, "skin": 0, cue: 1}
        assert marked(SaliencyRoi(1 / 12, **weights), frames)[1] == [block]
    assert marked(SaliencyRoi(3 / 12), frames)[1] == [2, 5, 11]


def test_the_share_holds_and_batches_change_nothing(monkeypatch):
    frames = [item.frame for item in open_clip(frames=6, step=3, size="64x48")]
    roi = SaliencyRoi(0.35, memory=0.3)
    whole = marked(roi, frames)
    assert {len(blocks) for blocks in whole} == {4}
    assert len(set(map(tuple, whole))) > 1
    monkeypatch.setattr(tracker, "_BATCH_PIXELS", 2 * 64 * 48)
    assert marked(roi, frames) == whole


def test_a_key_of_the_box_chooses_the_box_in_the_leaky_experiments():
    assert isinstance(stage("roi", "saliency_or_box", "roi.share=0.2"), SaliencyRoi)
    box = stage("roi", "saliency_or_box", "roi.width=0.36")
    assert box.fractions == FixedBox(width=0.36).fractions


def test_a_share_in_percent_is_refused():
    with pytest.raises(InputError, match="fraction"):
        SaliencyRoi(35)
