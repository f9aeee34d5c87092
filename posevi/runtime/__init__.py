"""Compiling, the cache, atomic writes and workers."""
