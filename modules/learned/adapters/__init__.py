"""Adapters that run other people's models as concealers."""
