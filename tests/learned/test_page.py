"""Runs the code of docs/learned-models.md as it stands."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import framemend

PAGE = (Path(__file__).parents[2] / "docs" / "learned-models.md").read_text()


def test_the_page_leads_from_a_model_to_a_comparison_with_ffmpeg(tmp_path, monkeypatch):
    model, fit, library = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    (shell,) = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
    (_, script), (_, *overrides) = map(shlex.split, shell.replace("\\\n", "").splitlines())
    assert len(model.splitlines()) <= 20
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name, code in {"my_model.py": model, script: fit, "library.py": library}.items():
        Path(name).write_text(code)
    runpy.run_path(script)
    results = framemend.run([*overrides, "source.frames=8", "trials=1"])
    scores = {variant: results.value("psnr_y", variant) for variant in ("ffmpeg", "copy", "model")}
    assert scores["model"] > scores["copy"] and scores["ffmpeg"] != scores["model"]
    assert "model" in Path("runs/mender/report.html").read_text()
    names = runpy.run_path("library.py")
    error = names["concealed"].y.float() - names["current"].y
    assert 0 < error[:, 144:160].abs().mean() < 20 and not error[:, :144].any()
    del sys.modules["my_model"]
