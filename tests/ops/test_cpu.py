import threading

import numpy as np
import pytest

from framemend.experiments.resources import threads
from framemend.ops import cpu


@pytest.fixture(params=["torch's threads", "a pool"])
def two_threads(request, monkeypatch):
    if request.param == "a pool":  # As in a forked process.
        monkeypatch.setattr(cpu, "_team", cpu._team.__wrapped__)
        monkeypatch.setattr(cpu, "_FIRST_PROCESS", -1)
    with threads(2):
        yield


def test_every_item_is_done_once_by_two_threads(two_threads):
    done, both, met = np.zeros(100, int), threading.Barrier(2, timeout=60), set()

    def work(start, stop, counts):
        if threading.get_ident() not in met:
            met.add(threading.get_ident())
            both.wait()
        counts[start:stop] += 1

    cpu.launch(work, len(done), done, grain=7)
    assert (done == 1).all() and len(met) == 2


def test_an_error_in_any_part_reaches_the_caller(two_threads):
    with pytest.raises(ZeroDivisionError):
        cpu.launch(lambda start, stop: 1 // (12 - stop), 12)
