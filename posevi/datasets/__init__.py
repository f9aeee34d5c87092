"""Recordings, behind one sequence type.

`opening` finds a `Recording` in one of the `layouts`. That knows where its `streams` are, and what
its text files say. A `Sequence` reads it frame by frame, with a checked `calibration`.
"""

from posevi.datasets.opening import open_sequence
from posevi.datasets.recording import Hints
from posevi.datasets.sequence import Sequence

__all__ = ["Hints", "Sequence", "open_sequence"]
