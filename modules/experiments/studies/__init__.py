"""What the ``study`` key of an experiment can name."""
