"""Our own learned concealer."""
