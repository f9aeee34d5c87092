"""The ways in which a target may have been printed, and choosing one for a whole run.

One picture may fit several forms: a single tag fits either way up, and the middle of a board fits
several first ids. The print is the same in every picture, so those that can tell decide for all.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple


class Form(NamedTuple):
    first_id: int = 0  # of a board's markers
    legacy: bool = False  # a ChArUco board starts with a white square, as before OpenCV 4.6
    turned: bool = False  # the AprilTags are the other way up

    def in_words(self) -> str:
        """How it differs from the usual form."""
        differences = (
            f"ids that start at {self.first_id}" * (self.first_id > 0),
            "a white first square (OpenCV's legacy pattern)" * self.legacy,
            "tags that are upside down" * self.turned,
        )
        return " and ".join(filter(None, differences)) or "the usual pattern"


def likeliest(pictures: Sequence[Collection[Form]], stated: Form) -> list[Form]:
    """The forms that fit the most pictures, the stated one first. Each picture lists those it fits.

    If some picture surely shows the stated ids, then boards with other ids are other boards.
    """
    votes = Counter(form for forms in pictures for form in forms)
    if any({form.first_id for form in forms} == {stated.first_id} for forms in pictures):
        votes = Counter({f: count for f, count in votes.items() if f.first_id == stated.first_id})
    most = max(votes.values(), default=0)
    return sorted((f for f in votes if votes[f] == most), key=lambda form: (form != stated, form))
