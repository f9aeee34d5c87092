"""A chessboard's inner corners in a picture."""

from collections.abc import Iterator

import cv2
import numpy as np

from posevi.geometry import Array, Camera
from posevi.vision.targets.renditions import (
    Grey,
    Rendition,
    detection_zoom,
    is_inside,
    pinhole_views,
    resized,
    sample,
)

Size = tuple[int, int]  # inner corners along x and along y

_CLASSIC = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
_MIN_SIDE_PX = 20  # OpenCV's detectors raise an error for a smaller image
_MIN_SADDLE_FRACTION = 0.85  # of the corners must be saddles; a finger or glare may hide the others
_DARK = 10  # grey levels added to the brightness, so that noise in dark areas is not contrast
_STOP = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 0.005)


def find_chessboard(image: Grey, size: Size, camera: Camera) -> Array | None:
    """The corners as a grid of shape (along y, along x, 2), or None unless all are seen.

    As in ``cv2.findChessboardCorners``, z points into the board, and the square between the first
    corners is black. If several orientations satisfy this, the one whose x axis points most nearly
    to the right is chosen.
    """
    for rendition in _renditions(image, camera):
        for grid in _detect(rendition, size):
            if _is_whole_board(image, grid):
                return _oriented(image, _refined(image, grid))
    return None


def find_other_size(image: Grey, size: Size | None) -> Size | None:
    """Find the size of the chessboard in the picture, after a search for ``size`` has failed."""
    small = resized(image, detection_zoom(image))
    if min(small.image.shape) < _MIN_SIDE_PX:
        return None
    guesses = [(size[0] - 1, size[1] - 1)] if size else []
    for flags in cv2.CALIB_CB_LARGER | cv2.CALIB_CB_NORMALIZE_IMAGE, cv2.CALIB_CB_LARGER:
        cv2.setRNGSeed(0)
        found, _, marks = cv2.findChessboardCornersSBWithMeta(small.image, (4, 3), flags)
        if found:  # The detector often counts the board's edge as one more row.
            long, short = sorted(marks.shape, reverse=True)
            guesses += [(long, short), (long, short - 1), (long - 1, short), (long + 1, short)]
    for guess in dict.fromkeys(guesses):
        if min(guess) >= 3 and any(_is_whole_board(image, grid) for grid in _detect(small, guess)):
            return guess
    return None


def refine_saddle(image: Grey, pixel: Array, reach_px: float) -> Array:
    """Refine a corner to sub-pixel precision, using the pixels within ``reach_px`` of it."""
    room = min(*pixel, *(np.array(image.shape[::-1]) - 1 - pixel)) - 1
    if not room >= 2:
        return pixel
    half = int(np.clip(min(reach_px, room), 2, 30))
    start = np.array([[pixel]], np.float32)
    return cv2.cornerSubPix(image, start, (half, half), (-1, -1), _STOP).ravel().astype(float)


def saddle_contrast(image: Grey, pixels: Array, along_x: Array, along_y: Array) -> Array:
    """The contrast between the two pairs of diagonally opposite squares at each corner.

    It is positive if both squares on the diagonal x + y are darker than both others, negative if
    both are lighter, and otherwise 0. ``along_x`` and ``along_y`` are steps in pixels that lead
    from each corner into its squares.
    """
    diagonals = along_x + along_y, along_x - along_y
    main, other = (np.stack([sample(image, pixels + s * d) for s in (1, -1)]) for d in diagonals)
    darker, lighter = other.min(0) - main.max(0), main.min(0) - other.max(0)
    return np.maximum(darker, 0) - np.maximum(lighter, 0)


def _renditions(image: Grey, camera: Camera) -> Iterator[Rendition]:
    zoom = detection_zoom(image)
    yield resized(image, zoom)
    yield from pinhole_views(image, camera)
    if zoom < 1:
        yield resized(image, 2 * zoom)


def _detect(rendition: Rendition, size: Size) -> Iterator[Array]:
    """Try both of OpenCV's detectors.

    The classic one is fast and tolerates lens distortion. The newer one tolerates blur and noise.
    """
    if min(rendition.image.shape) < _MIN_SIDE_PX:
        return
    for detector, flags in (cv2.findChessboardCorners, _CLASSIC), (cv2.findChessboardCornersSB, 0):
        # Seed this thread's generator, so that the result does not depend on earlier pictures.
        cv2.setRNGSeed(0)
        found, corners = detector(rendition.image, size, flags=flags)
        if found:
            grid = rendition.to_photo(corners.reshape(-1, 2).astype(float))
            if np.isfinite(grid).all():
                yield grid.reshape(size[1], size[0], 2)


def _contrasts(image: Grey, grid: Array) -> Array:
    """`saddle_contrast` at each corner, with signs changed so that all agree on a chessboard.

    It is divided by the local brightness, so it is the same in light and in shade.
    """
    along_x, along_y = _steps(grid)
    signs = 1 - 2 * (np.indices(grid.shape[:2]).sum(axis=0) % 2)
    brightness = sample(image, grid) + _DARK
    return signs * saddle_contrast(image, grid, along_x / 4, along_y / 4) / brightness


def _is_whole_board(image: Grey, grid: Array) -> bool:
    """Whether the grid covers a whole board: its corners are saddles, and none lie beyond it."""
    for turns in range(4):
        side = np.rot90(grid, turns)
        beyond = 3 * side[0] - 3 * side[1] + side[2]
        contrasts = _contrasts(image, np.concatenate([beyond[None], side]))
        strong = contrasts * np.sign(np.median(contrasts[1:])) > abs(np.median(contrasts[1:])) / 4
        if strong[1].mean() < 0.5 or (strong[0] & is_inside(image, beyond)).mean() > 0.6:
            return False
    return _squares_meet(image, grid)


def _squares_meet(image: Grey, grid: Array) -> bool:
    """Whether most corners are saddles of the expected sign.

    If they are asked for too few corners, the detectors may skip some or jump to another row.
    """
    contrasts = _contrasts(image, grid)
    usual = np.median(contrasts)
    return bool((contrasts * np.sign(usual) > abs(usual) / 4).mean() >= _MIN_SADDLE_FRACTION)


def _refined(image: Grey, grid: Array) -> Array:
    along_x, along_y = _steps(grid)
    longer = np.maximum(np.linalg.norm(along_x, axis=-1), np.linalg.norm(along_y, axis=-1))
    heights = np.abs(_cross(along_x, along_y)) / longer
    pixels = zip(grid.reshape(-1, 2), heights.ravel(), strict=True)
    return np.reshape([refine_saddle(image, at, 0.3 * height) for at, height in pixels], grid.shape)


def _oriented(image: Grey, grid: Array) -> Array:
    if _cross(grid[0, 1] - grid[0, 0], grid[1, 0] - grid[0, 0]) < 0:
        grid = grid[::-1]

    def merit(turned: Array) -> tuple[bool, float]:
        along_x = (turned[:, -1] - turned[:, 0]).sum(axis=0)
        starts_black = bool(np.median(_contrasts(image, turned)) > 0)
        return starts_black, along_x[0] / np.linalg.norm(along_x)

    turns = (np.rot90(grid, quarters) for quarters in range(4))
    return max((turned for turned in turns if turned.shape == grid.shape), key=merit)


def _steps(grid: Array) -> Array:
    """At each corner, the steps in pixels to the next corner along x and along y."""
    return np.array(np.gradient(grid, axis=(1, 0)))


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
