"""The suites of ``framemend-bench``: our figures beside their peers', from one run."""

from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any


def released(name: str) -> Callable[[Any], Iterator[Any]]:
    """The suite ``name`` as a function. Configs of the first release name the quality suites as functions."""

    def suite(bench: Any) -> Iterator[Any]:
        from framemend.bench.suites import shipped_suite

        return shipped_suite(name)(bench)

    return suite


leaky = SimpleNamespace(quality=released("leaky_quality"))
shuffle = SimpleNamespace(quality=released("shuffle_quality"))
full_system = SimpleNamespace(quality=released("full_system_quality"))
