"""The layouts of recordings."""
