"""Training a concealer on the damage that a real link makes."""
