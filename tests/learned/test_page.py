"""Runs the code of docs/own-model.md as it stands, on smaller pictures."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import framemend
from framemend.scripts import train

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "own-model.md").read_text()
SMALL = (
    "scenes.frames=5 scenes.height=48 scenes.width=64 validation.scenes=1 schedule.pool=4 schedule.fresh=0"
)


def test_the_page_leads_from_a_model_to_a_comparison_with_ffmpeg(command, tmp_path, monkeypatch):
    model, library = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    (_, *fit), (_, *compare) = (
        shlex.split(block.replace("\\\n", "")) for block in re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
    )
    monkeypatch.syspath_prepend(tmp_path)
    for name, code in {"my_model.py": model, "library.py": library}.items():
        Path(name).write_text(code)
    status, output, errors = command(
        train, *fit, *SMALL.split(), "schedule.steps=10", "channels.random.loss_rate=0.4"
    )
    losses = [float(loss) for loss in re.findall(r"loss ([-\d.]+)", output)]
    assert status == 0 and losses[-1] < losses[0], errors
    results = framemend.run([*compare, "source.frames=4", "source.size=96x64", "trials=1", "loss_rate=0.3"])
    assert 20 < results.value("psnr_y", "model") != results.value("psnr_y", "ffmpeg")
    assert "model" in Path("runs/compared/report.html").read_text()
    assert min(score.min() for score in runpy.run_path("library.py")["scores"]) > 20
    del sys.modules["my_model"]


def test_the_reference_s_python_runs():
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (DOCS / "learned-models.md").read_text(), re.DOTALL):
        exec(code, names)
    assert names["pairs"].damaged.frame.batch == names["pairs"].clean.batch == 8
