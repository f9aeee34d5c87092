"""Whether a pose may be trusted."""
