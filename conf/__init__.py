"""The Hydra configs: one group for each stage, and the experiments."""
