import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend.errors import InputError
from framemend.io import open_clip
from framemend.io.faces import _boxes, _find_header
from framemend.io.text import text_lines

PLAIN = "frame,x,y,width,height\n0,10.5,4,12,14\n2,11,5,12,14\n2,30,2,8,9\n"
BOXES = {0: [(10.5, 4, 12, 14)], 2: [(11, 5, 12, 14), (30, 2, 8, 9)]}

FORMS = {
    "plain": PLAIN.encode(),
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": PLAIN.replace("10.5", '"10,5"').encode(),
    "tabs in utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "upper case with a mark": PLAIN.upper().encode("utf-8-sig"),
    "title and empty rows": ("Gesichter f\u00fcr Clip 1,,,,\n\n" + PLAIN.replace("\n", "\n,,,,\n")).encode(
        "cp1252"
    ),
    "other order": b"H,W,score,Top,Left,Frame\n14,12,.9,4,10.5,0\n14,12,.8,5,11,2\n9,8,.7,2,30,2",
    "corners": b"frame,x1,y1,x2,y2\n0,10.5,4,22.5,18\n2,11,5,23,19\n2,30,2,38,11",
}


def parse_faces(data, name):
    lines = text_lines(data, name)
    return _boxes(lines, _find_header(lines, name), name)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_boxes(form):
    assert parse_faces(FORMS[form], "f") == BOXES


@pytest.mark.parametrize("row", ["{},-1,{},4,12,14,0.9", "{},7,{},4,12,14,1,-1,-1,-1,"])
def test_a_faulty_first_row_of_a_table_with_no_header_is_no_title(row):
    assert parse_faces(f"Run 1\n{row.format(2, 11)}".encode(), "f") == {2: [(11, 4, 12, 14)]}
    with pytest.raises(InputError, match=r"Line 1 .* 'n/a' as x"):
        parse_faces(f"{row.format(1, 'n/a')}\n{row.format(2, 11)}".encode(), "f")


def test_a_row_without_a_box_says_that_there_is_no_face():
    assert parse_faces(b"frame,x,y,w,h\n3,,,,\n4,0,0,0,0", "f") == {3: [], 4: []}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "no rows"),
        ("0,1,2,3", "Line 2 .* as height"),
        ("0,10,5,4,12,14", "6 cells under 5 headings"),
        ('0,"1,024",4,12,14', "thousands or decimals"),
        ("0.5,1,2,3,4", "whole number"),
        ("0,1,2,-3,4", "negative"),
        ("0,1e99,2,3,4", "far outside"),
    ],
)
def test_doubtful_rows_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        parse_faces(f"frame,x,y,width,height\n{rows}".encode(), "f")


@settings(max_examples=200)
@given(st.text('0123456789,;."-e \n', max_size=40), st.sampled_from(",;"))
def test_any_rows_give_boxes_with_an_area_or_a_message(rows, delimiter):
    try:
        boxes = parse_faces(
            "frame,x,y,w,h\n1,1,1,1,1\n".replace(",", delimiter).encode() + rows.encode(), "f"
        )
    except InputError as error:
        assert str(error).startswith("Line ")
    else:
        assert all(width > 0 and height > 0 for found in boxes.values() for _, _, width, height in found)


@pytest.fixture
def labelled(tmp_path):
    (tmp_path / "clip_48x32.yuv").write_bytes(bytes(3 * 48 * 32 * 3 // 2))

    def open_with(text, **options):
        (tmp_path / "faces.csv").write_text(text)
        return open_clip(tmp_path / "clip_48x32.yuv", faces=tmp_path / "faces.csv", **options)

    return open_with


def test_boxes_follow_their_frames_and_the_scale(labelled):
    clip = labelled(PLAIN, start=1, size="96x32")
    missing, last = (item.faces for item in clip)
    assert missing is None
    assert last.tolist() == [[22, 5, 24, 14], [60, 2, 16, 9]]
    assert "faces.csv labels 1 of the 2 frames." in clip.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2,3,4", "no header"),
        ("frame;x;y;w;h\n0;1.280;2,5;3;4", "thousands or decimals"),
        ("frame,x,y,w,h\n0,.1,.2,.3,.3\n1,5,5,9,9", "smaller than a pixel"),
        ("frame,x,y,w,h\n0,.7,.6,.5,.7", "their centres"),
        ("frame,x_1,y_1,x_2,y_2\n0,5,5,7,10", "x_1, y_1, x_2, y_2 .* landmarks"),
        ("frame,x1,y1,x2,y2,x3,y3\n0,5,5,7,10,9,9", "it has frame, x1, y1, x2"),
        ("frame,x,y,w,h\n0,300,200,50,50", "outside the 48x32"),
    ],
)
def test_boxes_of_another_kind_are_refused(labelled, text, message):
    with pytest.raises(InputError, match=message):
        labelled(text)


@pytest.mark.parametrize(
    "text",
    [
        "frame,FaceRectX,FaceRectY,FaceRectWidth,FaceRectHeight,x_0,x_1,x_2,y_0,y_1,y_2\n0,12,8,24,16,1,2,3,4,5,9",
        "frame,x1,y1,x2,y2,x,y,w,h\n0,14,9,16,14,12,8,24,16",
        "frame,width,height,xmin,ymin,xmax,ymax\n0,48,32,12,8,36,24",
        "frame,x0,y0,x1,y1\n0,12,8,36,24",
        "frame,x,y,width,height\n0,.25,.25,.5,.5",
        "frame,x (%),y (%),width (%),height (%)\n0,25,25,50,50",
        "frame,x_center,y_center,w,h\n0,.5,.5,.5,.5",
        "frame,id,bb_left,bb_top,bb_width,bb_height,conf,x,y,z\n1,1,12,8,24,16,1,-1,-1,-1",
        "1,-1,12,8,24,16,0.9,-1,-1,-1",
        "1,1,12,8,24,16,1,1,0.8",
        "frame,x,y,w,h\n1,12,8,24,16\n3,1,1,5,5",
    ],
)
def test_other_tools_tables_give_the_box_of_the_first_frame(labelled, text):
    assert next(iter(labelled(text))).faces.tolist() == [[12, 8, 24, 16]]


def test_a_table_that_may_count_from_one_gets_a_note_whose_advice_works(labelled):
    text = "frame,x,y,w,h\n1,12,8,24,16"
    assert any("source.faces_from=1" in note for note in labelled(text).notes)
    assert [item.faces is not None for item in labelled(text)] == [False, True, False]
    assert [item.faces is not None for item in labelled(text, faces_from=1)] == [True, False, False]
