"""Saddles: the points where two dark and two light squares meet."""

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.runtime.compiling import compiled, jitable
from posevi.vision.targets.sampling import Grey, Level, grey_at, sample

# That of a sharp saddle between squares that differ by 8 grey levels. In a brighter place, they
# must differ by a sixth of their grey.
_MIN_RESPONSE = 120
_RING_PX, _RING_SAMPLES = 3.0, 12
_MAX_ASYMMETRY = 0.45  # of opposite greys on the ring, as a share of the saddle's own variation
_PIXELS_PER_SADDLE = 20  # there is room for one in so many pixels
_DARK = 10  # grey levels added to the brightness, so that noise in dark areas is not contrast
_STOP = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 0.005)


def find_saddles(level: Level) -> tuple[Array, Array]:
    """The saddles' (N, 2) pixels, and the second harmonic of the greys on a ring around each.

    The harmonics of a chessboard's neighbouring corners point opposite ways.
    """
    smooth = cv2.GaussianBlur(level.image, (5, 5), 1.0)
    angles = np.arange(_RING_SAMPLES // 2) * (2 * np.pi / _RING_SAMPLES)
    ring = np.array([np.cos(angles), np.sin(angles), np.cos(2 * angles), np.sin(2 * angles)])
    found = np.empty((smooth.size // _PIXELS_PER_SADDLE, 4))
    found = found[: _find_all(smooth, ring, np.zeros((4, smooth.shape[1]), np.int32), found)]
    return level.to_photo(found[:, :2]), found[:, 2:]


def refine_saddles(image: Grey, pixels: Array, reaches_px: Array) -> Array:
    """Refine (N, 2) corners, using the pixels within reach of each. A failure gives NaN."""
    room = np.minimum(pixels, np.array(image.shape[::-1]) - 1 - pixels).min(axis=1) - 1
    halves = np.where(room >= 2, np.fmin(reaches_px, room).clip(2, 30), 0).astype(int)
    starts, refined = pixels.astype(np.float32), np.full(pixels.shape, np.nan)
    for half in set(halves.tolist()) - {0}:
        if min(image.shape) >= 2 * half + 5:  # OpenCV raises an error otherwise
            group = starts[halves == half].reshape(-1, 1, 2).copy()
            refined[halves == half] = cv2.cornerSubPix(
                image, group, (half, half), (-1, -1), _STOP
            ).reshape(-1, 2)
    refined[(refined == starts).all(axis=1)] = np.nan  # cornerSubPix returns its start if it fails
    return refined


def saddle_contrast(image: Grey, pixels: Array, steps: Array) -> Array:
    """The contrast between the two pairs of diagonally opposite squares at each of N corners.

    It is positive if both squares on the diagonal x + y are darker than both others, negative if
    both are lighter, and otherwise 0. It is relative to the brightness, so the same in light and in
    shade. ``steps`` is (N, 2, 2): along x and along y, from each corner into its squares.
    """
    diagonals = np.array([(1.0, 1), (-1, -1), (1, -1), (-1, 1)])
    a, b, c, d = sample(image, pixels[:, None] + diagonals @ steps).T
    darker, lighter = np.minimum(c, d) - np.maximum(a, b), np.minimum(a, b) - np.maximum(c, d)
    return (darker.clip(0) - lighter.clip(0)) / ((a + b + c + d) / 4 + _DARK)


def step_heights(steps: Array) -> Array:
    """The least width in pixels of the parallelograms that (N, 2, 2) steps span."""
    areas = abs(steps[:, 0, 0] * steps[:, 1, 1] - steps[:, 0, 1] * steps[:, 1, 0])
    return areas / np.linalg.norm(steps, axis=2).max(axis=1)


@compiled
def _find_all(image: Grey, ring: Array, responses: NDArray[np.int32], found: Array) -> int:
    """List the local minima of the Hessian's determinant that pass `_is_saddle`."""
    height, width = image.shape
    count = 0
    for y in range(2, height - 2):
        above, here, below = responses[(y - 2) & 3], responses[(y - 1) & 3], responses[y & 3]
        _respond(image[y - 2], image[y], image[y + 2], below)
        for x in range(3, width - 3 if y > 3 else 0):
            response = here[np.uintp(x)]
            grey = np.int64(image[y - 1, np.uintp(x)])
            if response < max(_MIN_RESPONSE, grey * grey >> 4):
                continue
            if response <= here[x - 1] or response < here[x + 1]:
                continue
            earlier = max(max(above[x - 1], above[x]), above[x + 1])
            later = max(max(below[x - 1], below[x]), below[x + 1])
            if response > earlier and response >= later and count < len(found):
                dx, dy = (
                    _peak(here[x - 1], response, here[x + 1]),
                    _peak(above[x], response, below[x]),
                )
                count += _is_saddle(image, x + dx, y - 1 + dy, ring, found[count])
    return count


@jitable
def _respond(above: Grey, here: Grey, below: Grey, responses: NDArray[np.int32]) -> None:
    for k in range(len(here) - 4):
        left, x, right = np.uintp(k), np.uintp(k + 2), np.uintp(k + 4)
        xx = np.int16(np.int16(here[left]) + np.int16(here[right]) - 2 * np.int16(here[x]))
        yy = np.int16(np.int16(above[x]) + np.int16(below[x]) - 2 * np.int16(here[x]))
        rising = np.int16(above[left]) + np.int16(below[right])
        xy = np.int16(rising - np.int16(above[right]) - np.int16(below[left]))
        responses[x] = np.int32(xy * xy - 16 * xx * yy)


@jitable
def _peak(before: int, here: int, after: int) -> float:
    """The offset of the top of the parabola through three values."""
    return 0.5 * (after - before) / (2 * here - before - after)


@jitable
def _is_saddle(image: Grey, x: float, y: float, ring: Array, found: Array) -> bool:
    """Whether opposite greys on a ring are alike, which they are not at a square's own corner.

    Overexposure parts the dark squares, and moves the response's peak off the centre. So the test
    is repeated after a Newton step, from the ring's first and second harmonics.
    """
    for _ in range(2):
        cosine = sine = odd = odd_x = odd_y = 0.0
        for k in range(ring.shape[1]):
            first = grey_at(image, x + _RING_PX * ring[0, k], y + _RING_PX * ring[1, k])
            second = grey_at(image, x - _RING_PX * ring[0, k], y - _RING_PX * ring[1, k])
            both, change = first + second, first - second
            cosine, sine = cosine + both * ring[2, k], sine + both * ring[3, k]
            odd_x, odd_y = odd_x + change * ring[0, k], odd_y + change * ring[1, k]
            odd += change * change
        even = cosine * cosine + sine * sine
        if odd * ring.shape[1] < 2 * _MAX_ASYMMETRY**2 * even:
            found[0], found[1], found[2], found[3] = x, y, cosine, sine
            return True
        dx, dy = (cosine * odd_x + sine * odd_y) / even, (sine * odd_x - cosine * odd_y) / even
        if not dx * dx + dy * dy < 2.0:
            break
        x, y = x - dx * _RING_PX / 2, y - dy * _RING_PX / 2
    return False
