"""Cars that face +y. The body is a stack of octagons, textured from side, front and rear views."""

import itertools

import cv2
import numpy as np

from posevi.datasets.demo.light import TOWARDS_SUN
from posevi.datasets.demo.paint import Canvas, rgb
from posevi.datasets.demo.panel import Panel
from posevi.geometry import Array

_LENGTH, _WIDTH, _HEIGHT = 4.2, 1.8, 1.48
_LEVELS = (  # height, rear, front, half width, chamfer
    (0.20, -1.98, 1.98, 0.84, 0.22),
    (0.48, -2.10, 2.10, 0.90, 0.26),
    (0.82, -2.05, 2.00, 0.89, 0.26),
    (0.99, -1.97, 1.12, 0.83, 0.18),
    (1.41, -1.55, 0.35, 0.66, 0.12),
    (1.48, -1.25, 0.00, 0.54, 0.12),
)
_AXLES, _WHEEL_RADIUS = (-1.3, 1.32), 0.32
_TEXEL = 0.008
_BLACK, _GLASS = rgb(0x161618), rgb(0x27333D)
_REFLECTION = np.array([2.9, 2.6, 2.3])  # the sky's brightening at the top of a window


def car(colour: Array, plate: str) -> list[Panel]:
    side, rear, front = _side(colour), _rear(colour, plate), _front(colour, plate)
    rings = [_octagon(*level) for level in _LEVELS]
    panels = [Panel.of(rings[-1], Canvas(1, 1, 1, colour))]
    for lower, upper in itertools.pairwise(rings):
        for i, elevation in enumerate((rear, rear, side, front, front, front, side, rear)):
            j = (i + 1) % 8
            panels.append(_face(np.array([lower[i], lower[j], upper[j], upper[i]]), elevation))
    return panels + _wheels() + _mirrors(colour) + [_shadow(0.0, 0.25, 0.14)]


def moving_shadow() -> Panel:
    """A shadow panel for a moving car, whose shadow cannot be baked in. The car faces −y."""
    return _shadow(0.55, 0.55, 0.06)


def _octagon(z: float, rear: float, front: float, half: float, chamfer: float) -> Array:
    right = [(half - chamfer, rear), (half, rear + chamfer)]
    right += [(half, front - chamfer), (half - chamfer, front)]
    outline = right + [(-x, y) for x, y in reversed(right)]
    return np.array([(x, y, z) for x, y in outline[-1:] + outline[:-1]])


def _face(corners: Array, elevation: Canvas) -> Panel:
    """A face of the body, textured with the part of the side, front or rear view that it covers."""
    if elevation.width == _LENGTH:
        along = corners[:, 1]
    else:
        along = corners[:, 0] * np.sign(corners[1, 0] - corners[0, 0])
    x, z = along.min() + elevation.width / 2, corners[0, 2]
    piece = elevation.part(x, z, np.ptp(along), np.ptp(corners[:, 2]), along[1] < along[0])
    return Panel.of(corners, piece)


def _body(width: float, colour: Array) -> Canvas:
    body = Canvas(width, _HEIGHT, _TEXEL, colour)
    body.shade(0, 0.2, width, 0.62, 0.62, 1.05)
    body.box(0, 0.8, width, 0.02, colour * 0.7 + 95)
    body.box(0, 0.18, width, 0.12, _BLACK * 1.6)
    return body


def _glaze(body: Canvas, corners: list[tuple[float, float]]) -> None:
    glass = Canvas(body.width, body.height, _TEXEL, _GLASS, cut_out=True)
    glass.polygon(corners, _GLASS)
    glass.shade(0, 1.0, body.width, 0.4, 0.7, _REFLECTION)
    glass.mottle(0.04, 0.12)
    cv2.copyTo(glass.pixels, np.asarray(glass.alpha), body.pixels)
    body.line([*corners, corners[0]], 0.035, _BLACK)


def _side(colour: Array) -> Canvas:
    side = _body(_LENGTH, colour)
    _glaze(side, [(0.55, 1.03), (2.92, 1.01), (2.28, 1.37), (0.85, 1.37)])
    for x in (1.02, 1.9):
        side.box(x, 1.02, 0.08, 0.35, _BLACK)
        side.box(x + 0.14, 0.85, 0.18, 0.035, colour * 0.4)
    for x in (1.05, 1.94, 2.95):
        side.box(x, 0.3, 0.012, 0.7, colour * 0.35)
    for axle in _AXLES:
        side.disc(_LENGTH / 2 + axle, _WHEEL_RADIUS, _WHEEL_RADIUS + 0.06, _BLACK * 0.6)
    return side


def _end(colour: Array, plate: str, plate_height: float, lamp: int) -> Canvas:
    end = _body(_WIDTH, colour)
    _glaze(end, [(0.25, 1.02), (1.55, 1.02), (1.42, 1.38), (0.38, 1.38)])
    for x in (0.08, 1.42):
        end.line([(x, 0.73), (x + 0.3, 0.72)], 0.14, _BLACK)
        end.line([(x, 0.73), (x + 0.3, 0.72)], 0.10, rgb(lamp))
    end.box(0, 0.49, _WIDTH, 0.012, colour * 0.4)
    end.box(0.62, plate_height - 0.015, 0.56, 0.14, _BLACK)
    end.box(0.64, plate_height, 0.52, 0.11, rgb(0xEEEEE8))
    end.box(0.64, plate_height, 0.04, 0.11, rgb(0x2448A8))
    end.text(plate, 0.92, plate_height + 0.015, 0.075, _BLACK)
    return end


def _rear(colour: Array, plate: str) -> Canvas:
    rear = _end(colour, plate, 0.56, 0xC01E1E)
    rear.disc(0.9, 0.89, 0.035, rgb(0xC8CCD0))
    rear.line([(0.9, 1.05), (1.25, 1.08)], 0.015, _BLACK)
    return rear


def _front(colour: Array, plate: str) -> Canvas:
    front = _end(colour, plate, 0.34, 0xE6EDF2)
    front.polygon([(0.58, 0.57), (1.22, 0.57), (1.3, 0.76), (0.5, 0.76)], _BLACK)
    for y in (0.62, 0.69):
        front.box(0.58, y, 0.64, 0.012, rgb(0x8C9094))
    return front


def _wheels() -> list[Panel]:
    r = _WHEEL_RADIUS
    wheel = Canvas(2 * r, 2 * r, _TEXEL / 2, _BLACK, cut_out=True)
    for radius, code in ((r, 0x242426), (0.21, 0xB4B8BC), (0.185, 0x1A1A1C)):
        wheel.disc(r, r, radius, rgb(code))
    for angle in np.linspace(0, 2 * np.pi, 8)[1:]:
        tip = r + 0.19 * np.array([np.cos(angle), np.sin(angle)])
        wheel.line([(r, r), tip], 0.04, rgb(0xB4B8BC))
    tread, panels = Canvas(0.22, 0.3, 0.1, _BLACK), []
    for side, y in itertools.product((-1, 1), _AXLES):
        x = side * 0.91
        panels.append(Panel.upright((x, y - side * r, 0), (x, y + side * r, 0), wheel))
        left, right = sorted((x, side * 0.68))
        panels.append(Panel.upright((left, y - 0.1, 0), (right, y - 0.1, 0), tread))
        panels.append(Panel.upright((right, y + 0.1, 0), (left, y + 0.1, 0), tread))
    return panels


def _mirrors(colour: Array) -> list[Panel]:
    mirror = Canvas(0.22, 0.13, _TEXEL / 2, colour * 0.6, cut_out=True)
    mirror.line([(0.06, 0.065), (0.16, 0.065)], 0.11, colour * 0.6)
    return [Panel.upright((x, 0.75, 1.0), (x + 0.22, 0.75, 1.0), mirror) for x in (-1.03, 0.81)]


def _shadow(reach: float, brightness: float, blur: float) -> Panel:
    """A blurred shadow on the road, offset like the shadow of a point ``reach`` metres up."""
    patch = Canvas(_WIDTH + 1.0 + reach, _LENGTH + 1.0, 0.04, (255, 255, 255))
    patch.box(0.5, 0.5, _WIDTH + reach, _LENGTH, np.full(3, 255 * brightness))
    cv2.GaussianBlur(patch.pixels, (0, 0), blur / patch.texel, patch.pixels)
    x, y = patch.width / 2, patch.height / 2
    centre = np.append(TOWARDS_SUN[:2] / TOWARDS_SUN[2] * reach, 0.01 + reach / 100)
    corners = np.array([(-x, -y, 0), (x, -y, 0), (x, y, 0), (-x, y, 0)])
    return Panel.of(centre + corners, patch, darkens=True)
