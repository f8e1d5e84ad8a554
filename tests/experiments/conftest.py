import pytest

import framemend

SMALL = ["source.size=96x64", "source.frames=6", "trials=3"]


@pytest.fixture
def run(tmp_path):
    """Runs a small experiment into a new folder."""
    folders = (tmp_path / f"run{number}" for number in range(99))
    return lambda *overrides: framemend.run([*SMALL, f"out={next(folders)}", *overrides])
