"""The centres of a grid of circles in a picture.

The centre of a circle's image is not the image of its centre: perspective and the lens both shift
it. So each outline is compared with the one that a circle on the board would have.
"""

from collections.abc import Iterator

import numpy as np

from posevi.geometry import Array, Camera
from posevi.vision.targets.grids import SeenGrid, places_of, plane_of
from posevi.vision.targets.lattices import as_grid, find_lattices, straightened, trimmed
from posevi.vision.targets.outlines import find_outlines
from posevi.vision.targets.sampling import Grey, Region, is_inside, pyramid, sample

_WINDOW, _CONTRAST = 15, 5
_MAX_SIZE_RATIO = 2.6  # of neighbours. Some boards mark their origin with a larger circle
_MIN_ROW = 0.55  # an outer row needs over this share of its circles
_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_RING = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_ACROSS = np.linspace(-1, 1, 11)
_REACHES = (0.45, 0.2)  # the search distance of each pass, as a share of the radius
_MIN_REACH_PX = 2.5
# The largest RMS error of a circle, as a share of its radius and in pixels. A square has 0.11.
_MAX_UNROUNDNESS, _MAX_UNROUNDNESS_PX = 0.06, 0.25


def find_circle_grids(
    image: Grey, camera: Camera, least: int, staggered: bool, region: Region | None = None
) -> Iterator[SeenGrid]:
    """The grids of at least so many dark or light circles, with the cheapest search first."""
    min_row = _MIN_ROW / 2 if staggered else _MIN_ROW
    for level in reversed(list(pyramid(image, region))):
        outlines = find_outlines(level, _WINDOW, _CONTRAST)
        for sign in (1, -1):
            circles = np.column_stack([outlines.centres, sign * outlines.radii])
            circles = circles[circles[:, 2] > 0]
            sizes = circles[:, 2:] * (1, 0)
            for lattice in find_lattices(circles[:, :2], sizes, False, _MAX_SIZE_RATIO, least):
                grid = as_grid(straightened(lattice.steps, staggered), circles[lattice.members])
                if (rough := trimmed(grid, min_row, least)) is not None:
                    centres = _measured(image, rough, sign, staggered, camera)
                    if (kept := trimmed(centres, min_row, least)) is not None:
                        strays = len(lattice.members) - SeenGrid(kept).points
                        yield SeenGrid(kept, is_whole=strays <= 3 + len(lattice.members) / 20)


def _measured(image: Grey, grid: Array, sign: int, staggered: bool, camera: Camera) -> Array:
    """The exact centres for a grid of rough centres and radii, with one more row on each side.

    Every place is measured, so that circles which the outlines missed are found too.
    """
    wider = np.full((len(grid) + 2, grid.shape[1] + 2, 3), np.nan)
    wider[1:-1, 1:-1] = grid
    plane, places = plane_of(wider[..., :2], camera), places_of(wider.shape)
    parities = places.sum(axis=2) % 2
    wanted = (parities == parities[np.isfinite(wider[..., 0])][0]) | (not staggered)
    places, rough = places[wanted][:, None], wider[wanted]
    predicted = plane.predict(places + np.array([(0, 0), (0.1, 0), (0, 0.1)]))
    with np.errstate(all="ignore"):
        px_per_step = 10 * np.sqrt(abs(np.linalg.det(predicted[:, 1:] - predicted[:, :1])))
        is_known, radii = np.isfinite(rough[:, 0]), rough[:, 2] / px_per_step
        centres = np.where(is_known[:, None], rough[:, :2], predicted[:, 0])
        radii = np.where(is_known, radii, np.median(radii[is_known]))
        for reach in _REACHES:
            ring = plane.project(places + radii[:, None, None] * np.vstack([(0, 0), _RING]))
            spokes, radii_px = ring[:, 1:] - ring[:, :1], radii * px_per_step
            reaches = np.clip(_MIN_REACH_PX / radii_px, reach, 0.9)
            lengths, rises = _edges(image, centres, spokes, reaches, sign)
            scales = lengths.mean(axis=1)
            shifts = 2 * (lengths @ _RING) / len(_RING)
            centres = centres + np.einsum("nk,nkj->nj", shifts @ _RING.T, spokes) * 2 / len(_RING)
            radii = radii * scales
        unroundness = (lengths - shifts @ _RING.T).std(axis=1)
        is_round = unroundness < np.maximum(_MAX_UNROUNDNESS, _MAX_UNROUNDNESS_PX / radii_px)
        is_clear = rises.min(axis=1) > np.median(rises[is_known]) / 8
        is_whole = is_inside(image, centres[:, None] + spokes).all(axis=1)
    wider[wanted, :2] = np.where((is_round & is_clear & is_whole)[:, None], centres, np.nan)
    return wider[..., :2]


def _edges(
    image: Grey, centres: Array, spokes: Array, reaches: Array, sign: int
) -> tuple[Array, Array]:
    """Where the edge crosses each of (N, K, 2) spokes, in their lengths, and the rise in grey."""
    lengths = 1 + reaches[:, None] * _ACROSS
    along = (centres @ (1, 1j))[:, None, None] + (spokes @ (1, 1j))[..., None] * lengths[:, None]
    greys = sign * sample(image, along[..., None].view(float))
    weights = np.maximum(greys[..., 2:] - greys[..., :-2], 0) ** 2
    edges = np.einsum("nkj,nj->nk", weights, lengths[:, 1:-1]) / weights.sum(axis=2)
    return edges, greys[..., -1] - greys[..., 0]
