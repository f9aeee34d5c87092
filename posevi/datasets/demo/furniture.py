"""Trees, lamps and signs: cut-outs that face −y, towards the camera."""

import numpy as np

from posevi.datasets.demo.paint import Canvas, rgb
from posevi.datasets.demo.panel import Panel
from posevi.geometry import Array

_IRON, _BARK = rgb(0x2A302F), rgb(0x66553F)


def foliage(rng: np.random.Generator) -> Canvas:
    """A branch with clumps of leaves, each brighter on the sun's side."""
    bough = Canvas(2.4, 2.4, 0.0125, rgb(0x3C5A26), cut_out=True)
    dark, bright = rgb(0x274420), rgb(0xA2BE4E)
    for clump in _in_disc(22, rng) * 0.85:
        offsets = _in_disc(55, rng)
        tones = 0.42 + offsets @ (0.16, 0.26) + 0.2 * clump[1] + rng.normal(0, 0.13, len(offsets))
        for leaf, tone in zip(1.2 + clump + 0.3 * offsets, tones.clip(0, 1), strict=True):
            bough.disc(
                leaf[0], leaf[1], 0.022 + 0.018 * rng.random(), dark + tone * (bright - dark)
            )
    return bough


def tree(boughs: list[Canvas], rng: np.random.Generator) -> list[Panel]:
    trunk = Canvas(2.4, 5.0, 0.0125, _BARK, cut_out=True)
    for x, y in rng.uniform((0.2, 3.8), (2.2, 4.9), (6, 2)):
        trunk.line([(1.2, 2.2), ((1.2 + x) / 2, 0.42 * y + 1.4), (x, y)], 0.06, _BARK * 0.8)
    trunk.polygon([(1.05, 0), (1.35, 0), (1.28, 2.6), (1.12, 2.6)], _BARK)
    trunk.polygon([(1.05, 0), (1.16, 0), (1.18, 2.6), (1.12, 2.6)], _BARK * 0.6)
    trunk.mottle(0.015, 0.2, rng.uniform(0, 7))
    panels = [_card(trunk, np.zeros(3), 0.0)]
    for i, y in enumerate(np.linspace(-1.3, 1.3, 9)):
        reach, angle = 1.25 * np.sqrt(1 - (y / 1.4) ** 2), 2.4 * i + rng.uniform(0, 0.8)
        foot = np.array([reach * np.cos(angle), y, 3.5 + reach * np.sin(angle)])
        panels.append(_card(boughs[rng.integers(len(boughs))], foot, rng.uniform(-0.3, 0.8)))
    return panels


def lamp() -> list[Panel]:
    post = Canvas(0.5, 4.3, 0.01, _IRON, cut_out=True)
    post.box(0.21, 0, 0.08, 3.6, _IRON)
    post.polygon([(0.16, 0), (0.34, 0), (0.31, 1.0), (0.19, 1.0)], _IRON)
    lantern = [(0.16, 3.6), (0.34, 3.6), (0.44, 4.02), (0.06, 4.02)]
    post.polygon(lantern, rgb(0xF4EED8))
    post.line([*lantern, lantern[0]], 0.025, _IRON)
    post.polygon([(0.02, 4.02), (0.48, 4.02), (0.25, 4.26)], _IRON)
    return [_card(post, np.zeros(3), 0.0)]


def speed_sign() -> list[Panel]:
    sign = Canvas(0.7, 3.0, 0.007, rgb(0x8E9296), cut_out=True)
    sign.box(0.32, 0, 0.06, 2.6, rgb(0x8E9296))
    sign.disc(0.35, 2.62, 0.33, rgb(0xD8222A))
    sign.disc(0.35, 2.62, 0.24, rgb(0xF8F8F4))
    sign.text("30", 0.35, 2.52, 0.2, _IRON * 0.5)
    return [_card(sign, np.zeros(3), 0.0)]


def _card(canvas: Canvas, foot: Array, turn: float) -> Panel:
    half = canvas.width / 2 * np.array([np.cos(turn), np.sin(turn), 0])
    return Panel.upright(foot - half, foot + half, canvas)


def _in_disc(count: int, rng: np.random.Generator) -> Array:
    angles = rng.uniform(0, 2 * np.pi, count)
    return np.sqrt(rng.random((count, 1))) * np.column_stack([np.cos(angles), np.sin(angles)])
