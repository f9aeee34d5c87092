"""What the search for the best pose hands to the verdict."""

from typing import NamedTuple

from posevi.estimation.correspondences import PointRows
from posevi.estimation.method import Fit

NO_OUTLIERS, MILD_OUTLIERS, GROSS_OUTLIERS = range(3)


class Finding(NamedTuple):
    fit: Fit
    fitted: PointRows  # the points and the loss of that fit
    threshold: float  # that chose them
    minima: int  # how many the workspace lists
    rival_cost: float  # up to which one of those is a rival
    reseeded: bool
    outliers: int  # among points that were all fitted
