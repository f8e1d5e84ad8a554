"""The suites of ``framemend-bench``."""
