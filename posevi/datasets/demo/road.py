"""The road, kerbs and pavements, in short segments along the centre line."""

import numpy as np

from posevi.datasets.demo.paint import Canvas, rgb
from posevi.datasets.demo.panel import Panel
from posevi.datasets.demo.route import place

LANE, KERB, PAVEMENT = 3.4, 5.6, 11.0  # their outer edges, from the centre line
KERB_HEIGHT = 0.13
SLICE = 3.0
_CROSSING = 21.0
_PAINT = rgb(0xDDDBD2)


def road_slice(start: float, texel: float, rng: np.random.Generator) -> list[Panel]:
    panels = [_strip(start, (-KERB, 0), (KERB, 0), _asphalt(start, texel, rng))]
    for side in (-1, 1):
        foot, top = (side * KERB, 0.0), (side * (KERB + 0.02), KERB_HEIGHT)
        back, edge = (side * PAVEMENT, KERB_HEIGHT), (side * (KERB + 0.2), KERB_HEIGHT)
        for inner, outer, canvas in (
            (foot, top, _blocks(0.13, texel, 0x8E8B85, (1.0, 1.0), rng)),
            (top, edge, _blocks(0.18, texel, 0xBDBAB2, (1.0, 1.0), rng)),
            (edge, back, _blocks(PAVEMENT - KERB, 1.5 * texel, 0xA89C8C, (0.6, 0.5), rng)),
        ):
            left, right = (inner, outer)[::side]
            panels.append(_strip(start, left, right, canvas))
    return panels


def _strip(
    start: float, left: tuple[float, float], right: tuple[float, float], canvas: Canvas
) -> Panel:
    """A panel between two edges, each given as an offset from the centre line and a height."""
    near, far = place(start), place(start + SLICE)
    edges = np.array([(left[0], 0, left[1]), (right[0], 0, right[1])])
    return Panel.of([*near.apply(edges), *far.apply(edges[::-1])], canvas)


def _asphalt(start: float, texel: float, rng: np.random.Generator) -> Canvas:
    canvas = Canvas(2 * KERB, SLICE, texel, rgb(0x6A6968))
    across = np.linspace(-KERB, KERB, canvas.pixels.shape[1])
    wheel_tracks = 1 + 0.05 * np.cos(across * 2 * np.pi / 1.7) * (abs(across) < LANE)
    canvas.pixels[:] = canvas.pixels[0] * wheel_tracks[:, None]
    _wear(canvas, rng)
    if start == _CROSSING:
        for x in np.arange(0.45, 2 * KERB - 0.5, 0.98):
            canvas.box(x, 0, 0.5, SLICE, _PAINT)
    elif abs(start - _CROSSING) > SLICE:
        for side in (-1, 1):
            canvas.box(KERB + side * LANE - 0.05, 0, 0.1, SLICE, _PAINT)
        if start % (2 * SLICE) == 0:
            canvas.box(KERB - 0.07, 0, 0.14, SLICE, _PAINT)
    canvas.mottle(0.02, 0.065, y=start)
    canvas.mottle(0.11, 0.035, x=20, y=start)
    return canvas


def _wear(canvas: Canvas, rng: np.random.Generator) -> None:
    """Paint grit, and one of a repair patch, a manhole cover or a sealed crack."""
    grit = tuple(rng.integers(0, length, 900) for length in canvas.pixels.shape[:2])
    canvas.pixels[grit] = rng.integers(50, 175, (900, 1))
    x, y, luck = rng.uniform((2, 0.6, 0), (canvas.width - 3, SLICE - 1.4, 1))
    if luck < 0.3:
        canvas.shade(x, y - 0.5, rng.uniform(0.7, 1.5), 1.8, 0.86, 0.86)
    elif luck < 0.5:
        for radius, colour in ((0.4, 0x8B8884), (0.32, 0x3C3936), (0.27, 0x57514B)):
            canvas.disc(x, y, radius, rgb(colour))
    else:
        crack = np.cumsum([(x, y), *rng.normal((0.06, 0.04), (0.05, 0.09), (18, 2))], axis=0)
        canvas.line(crack, 0.015, rgb(0x444343))


def _blocks(
    width: float, texel: float, colour: int, block: tuple[float, float], rng: np.random.Generator
) -> Canvas:
    canvas = Canvas(width, SLICE, texel, rgb(colour))
    canvas.bricks(*block, 0.66, 0.06, rng)
    canvas.mottle(0.03, 0.06, *rng.uniform(0, 15, 2))
    return canvas
