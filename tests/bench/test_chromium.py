"""The parts of the real call that need no browser and no socket."""

import pytest

from framemend import InputError
from framemend.bench.chromium import browser
from framemend.bench.chromium.relay import Condition, Relay


def test_the_relay_queues_drops_and_loses():
    queue = Relay(Condition(steps=((0, 800), (1, 400)), queue_ms=25), 0)
    assert [queue._wait(0, 1000) for _ in range(4)] == pytest.approx([0.01, 0.02, 0.03, None])
    assert queue._wait(2, 1000) == pytest.approx(0.02)
    lossy = Relay(Condition(loss_rate=0.1), 0)
    assert all(lossy._wait(0.5, 1000) == 0 for _ in range(100))
    assert sum(lossy._wait(2, 1000) is None for _ in range(5000)) == pytest.approx(500, abs=60)


def test_the_figures_count_from_each_frame_s_true_capture_and_leave_out_the_warm_up():
    sent = [1000 + 100 * number + number % 3 for number in range(150)]
    shown = [[n, sent[n] + (900 if n < 50 else 70), 65.025] for n in range(150) if n not in (80, 81, 82)]
    figures = browser.metrics_of(sent, shown, 10)
    assert [figures[name] for name in ("delay_p98_ms", "stall_share", "psnr_y")] == pytest.approx(
        [70, 0.04, 30]
    )


def test_it_starts_no_browser_where_there_is_a_route(monkeypatch, tmp_path):
    (tmp_path / "route").write_text("Iface\tDestination\neth0\t00000000\n")
    monkeypatch.setattr(browser, "Path", lambda name: tmp_path / name.rpartition("/")[2])
    with pytest.raises(InputError, match=r"this machine has a network.*unshare"):
        browser.program()
