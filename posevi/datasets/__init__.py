"""Reading recordings of any layout through one class, `Sequence`.

`opening` finds a `Recording` in one of the `layouts`. A recording knows where its image `streams`
are, and what its text files contain. A `Sequence` reads it frame by frame, with a checked
`calibration`.
"""

from posevi.datasets.opening import open_sequence
from posevi.datasets.recording import Hints
from posevi.datasets.sequence import Sequence

__all__ = ["Hints", "Sequence", "open_sequence"]
