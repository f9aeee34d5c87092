"""Recordings, behind one sequence type."""

from posevi.datasets.opening import open_sequence
from posevi.datasets.sequence import Sequence

__all__ = ["Sequence", "open_sequence"]
