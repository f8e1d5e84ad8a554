"""The network of release 0.1, so that weights and checkpoints made with it still work."""
