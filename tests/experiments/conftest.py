import signal
import sys

import pytest

import framemend

SMALL = ["source.size=96x64", "source.frames=6", "trials=3"]


@pytest.fixture
def run(tmp_path):
    """Runs a small experiment into a new folder."""
    folders = (tmp_path / f"run{number}" for number in range(99))
    return lambda *overrides: framemend.run([*SMALL, f"out={next(folders)}", *overrides])


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs a command's entry point in ``tmp_path``, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setenv("HYDRA_FULL_ERROR", "0")
    handler = signal.getsignal(signal.SIGTERM)

    def call(script, *arguments):
        monkeypatch.setattr(sys, "argv", ["framemend", *map(str, arguments)])
        status = 0
        try:
            script.main()
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    yield call
    signal.signal(signal.SIGTERM, handler)
