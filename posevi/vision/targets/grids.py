"""What a search for a chessboard or a circle grid finds, and how such a grid is oriented."""

from typing import NamedTuple

import numpy as np

from posevi.geometry import Array, Camera
from posevi.vision.targets.planes import Plane
from posevi.vision.targets.sampling import Grey, is_inside

Size = tuple[int, int]  # points along x and along y

# A finger or glare may hide some of a grid's points. This share must be seen, and so many if it has
# them, since clutter can pass for a few.
_MIN_SEEN, _MIN_COUNT = 0.8, 16


class SeenGrid(NamedTuple):
    """A grid of any size. Seen from its front, y is clockwise of x, so z points into the board."""

    pixels: Array  # (along y, along x, 2), with NaN where no point is seen
    # Of a chessboard: whether the square between the first corners is dark.
    starts_dark: bool | None = None
    is_whole: bool = True  # false if it is only the largest rectangle in a pattern of another shape

    @property
    def points(self) -> int:
        return int(np.isfinite(self.pixels[..., 0]).sum())

    def turned(self) -> "SeenGrid":
        """The same grid with its origin at the next corner."""
        changes = self.pixels.shape[1] % 2 == 1
        starts_dark = None if self.starts_dark is None else self.starts_dark ^ changes
        return self._replace(pixels=np.rot90(self.pixels), starts_dark=starts_dark)


def places_of(shape: tuple[int, ...]) -> Array:
    """The (along y, along x, 2) x and y of a grid's points."""
    return np.indices(shape[:2], float)[::-1].transpose(1, 2, 0)


def plane_of(pixels: Array, camera: Camera) -> Plane:
    known = np.isfinite(pixels[..., 0])
    return Plane(places_of(pixels.shape)[known], pixels[known], camera)


def oriented(seen: SeenGrid, pattern: Array) -> Array | None:
    """The pixels, turned to match a mask of the target's points. None unless most of them are seen.

    If several turns match, a dark first square is preferred, and then x pointing to the right.
    """
    matching, min_seen = [], np.clip(_MIN_COUNT / pattern.sum(), _MIN_SEEN, 1)
    for _ in range(4 if seen.is_whole else 0):
        seen = seen.turned()
        known = np.isfinite(seen.pixels[..., 0])
        if known.shape == pattern.shape and known[pattern > 0].mean() >= min_seen:
            places, pixels = places_of(known.shape)[known], seen.pixels[known]
            along_x = np.linalg.lstsq(places - places.mean(axis=0), pixels, rcond=None)[0][0]
            matching.append((bool(seen.starts_dark), along_x[0] / np.hypot(*along_x), seen.pixels))
    return max(matching, key=lambda one: one[:2])[2] if matching else None


def leaves_frame(image: Grey, seen: SeenGrid, camera: Camera) -> bool:
    """Whether the grid could go on beyond the edge of the picture."""
    rows, columns = seen.pixels.shape[:2]
    around = plane_of(seen.pixels, camera).predict(
        places_of((rows + 2, columns + 2)).reshape(-1, 1, 2) - 1
    )
    inside = is_inside(image, around, 3).reshape(rows + 2, columns + 2)
    return min(edge.mean() for edge in (inside[0], inside[-1], inside.T[0], inside.T[-1])) < 0.7
