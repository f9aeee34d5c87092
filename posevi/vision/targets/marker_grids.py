"""The cells that the markers of a board lie in, measured without regard to their ids.

A ChArUco board, a GridBoard and an AprilGrid all have their markers at the centres of square cells.
Places are in cells, with x and y as on the markers: right, and down.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Camera
from posevi.vision.targets.planes import Plane
from posevi.vision.targets.sampling import Grey, is_inside, sample

CLOCKWISE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2
SIDES = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])

_TOLERANCE = 0.25  # in cells
_RADII = (2.3, 4.6, 9.2, np.inf)  # the grid grows to these distances from its first marker
_MAX_MISTAKE = 1.7  # a measured marker's side may differ from the given one by this factor


class MarkerGrid(NamedTuple):
    members: NDArray[np.intp]  # the indices of the markers that lie on it
    cells: NDArray[np.intp]  # (N, 2)
    marker_side: float  # in cells, as measured
    plane: Plane


def find_grid(
    quads: Array, preferred: NDArray[np.bool_], marker_side: float, camera: Camera
) -> MarkerGrid:
    """The grid around the marker that has the most neighbours, if possible a preferred one."""
    offsets, distances = _offsets(quads)
    side = _side_from(distances, marker_side)
    neighbours = (distances * side < _RADII[0]).sum(axis=1)
    seed = np.argmax(neighbours + len(quads) * (preferred & (neighbours > 0)))
    places = side * (offsets[seed, :, None] + CLOCKWISE)
    for radius in _RADII:
        cells = np.rint(places.mean(axis=1))
        expected = cells[:, None] + side * CLOCKWISE
        fits = (abs(places - expected).max(axis=(1, 2)) < _TOLERANCE) & (
            abs(cells).max(axis=1) < radius
        )
        fits[seed], cells[seed], expected[seed] = True, 0, side * CLOCKWISE
        plane = Plane(expected[fits].reshape(-1, 2), quads[fits].reshape(-1, 2), camera)
        if fits.all():
            break
        places = plane.places_at(quads)
    return MarkerGrid(np.flatnonzero(fits), cells[fits].astype(np.intp), side, plane)


def measure_side(grid: MarkerGrid, corners: Array) -> float:
    """The markers' side in cells, from their exact corners and with the perspective taken out."""
    quads = grid.plane.places_at(corners).reshape(-1, 4, 2)
    return _side_from(_offsets(quads)[1], grid.marker_side)


def _offsets(quads: Array) -> tuple[Array, Array]:
    """From each marker to each other in markers' sides, and the larger of x and y.

    They are NaN and infinite for markers that differ in size or direction.
    """
    centres = quads.mean(axis=1)
    axes = CLOCKWISE.T @ quads  # each marker's sides in pixels, along x and along y
    between = (axes[:, None] + axes) / 2
    is_alike = abs(axes[:, None] - between).max(axis=(2, 3)) < 0.3 * abs(between).max(axis=(2, 3))
    (a, b), (c, d) = between.transpose(2, 3, 0, 1)
    x, y = (centres - centres[:, None]).transpose(2, 0, 1)
    with np.errstate(all="ignore"):
        offsets = np.stack([x * d - y * c, y * a - x * b], axis=-1) / (a * d - b * c)[..., None]
    distances = np.where(is_alike, abs(offsets).max(axis=2), np.inf)
    np.fill_diagonal(distances, np.inf)
    return np.where(is_alike[..., None], offsets, np.nan), distances


def _side_from(distances: Array, expected: float) -> float:
    nearest = np.sort(distances.min(axis=1) * expected)
    nearest = nearest[(nearest > 1 / _MAX_MISTAKE) & (nearest < _MAX_MISTAKE)]
    return expected / nearest[len(nearest) // 2] if len(nearest) else expected


def find_unread(image: Grey, grid: MarkerGrid, sign: float) -> NDArray[np.intp]:
    """The (N, 2) cells near the grid's markers that show the outline of a further marker."""
    known, steps, side = grid.cells @ (1, 1j), np.arange(-2, 3), grid.marker_side
    others = np.setdiff1d(known[:, None, None] + steps[:, None] + 1j * steps, known)
    cells = np.vstack([np.column_stack([others.real, others.imag]).astype(np.intp), grid.cells])
    # At two places along each side, read the border and the white around it.
    along = np.array([-0.25, 0.25])[:, None, None, None] * side * SIDES[:, None, ::-1]
    outward = np.array([0.43 * side, min(0.6 * side, (1 + side) / 4)])[:, None] * SIDES[:, None]
    pixels = grid.plane.predict(cells[:, None] + (along + outward).reshape(-1, 2))
    contrasts = sign * np.diff(sample(image, pixels).reshape(len(cells), -1, 2))[..., 0]
    is_clear = contrasts > np.median(contrasts[len(others) :]) / 4
    is_marker = np.all(is_clear, axis=1) & np.all(is_inside(image, pixels), axis=1)
    return cells[np.flatnonzero(np.asarray(is_marker)[: len(others)])]


def find_margin(
    image: Grey, grid: MarkerGrid, sign: float, is_chessboard: bool
) -> NDArray[np.intp]:
    """The (N, 2) cells beside the markers that show white paper, and no black square or border."""
    sides, cells = np.tile(SIDES, (len(grid.cells), 1)), grid.cells.repeat(4, axis=0)
    # Read the marker's border, the white around it, and the nearest black of the next cell.
    side = grid.marker_side
    beyond = (0.62, 0.75) if is_chessboard else (1 - 0.46 * side, 1 - 0.42 * side)
    outward = np.array([0.44 * side, (1 + side) / 4, *beyond])
    pixels = grid.plane.predict(cells[:, None] + outward[:, None] * sides[:, None])
    black, white, near, far = sign * sample(image, pixels).T
    is_white = np.minimum(near, far) > white - (white - black) / 4
    return (cells + sides)[is_white & (white > black) & is_inside(image, pixels).all(axis=1)]
