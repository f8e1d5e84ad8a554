"""A real call in Chromium beside the simulated one."""
