"""Which points agree on a pose, how noisy they are, and which other poses fit."""
