"""All the memory that a solve needs, allocated once, outside its loops."""

from typing import NamedTuple

from posevi.geometry import Array, Mask

PROBE_SIZE = 256
MAX_TRIPLES = 12
MAX_MINIMA = 8
TABLE_SHAPE = 14, 96


class Workspace(NamedTuple):
    inlier_rows: Array  # (6, n)
    spare_rows: Array  # (6, n)
    probe_rows: Array  # (6, PROBE_SIZE): a sample on which RANSAC screens hypotheses
    errors: Array  # (n,)
    inliers: Mask  # (n,)
    marks: Mask  # (n,): any other choice of points
    hypotheses: Array  # (4, 12): the poses of one RANSAC draw
    seeds: Array  # (4 MAX_TRIPLES + 1, 13): pose and cost
    minima: Array  # (MAX_MINIMA, 13): pose and cost
    table: Array  # TABLE_SHAPE: for the regression that looks for a pattern in the errors
    trace: Array  # of the descent that is being recorded; it has no rows if none is
