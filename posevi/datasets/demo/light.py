"""Sunlight, shadows and the sky. The lighting is baked into the textures once."""

from dataclasses import replace

import cv2
import numpy as np

from posevi.datasets.demo.paint import Canvas, noise, rgb
from posevi.datasets.demo.panel import Panel, Texture, homography, texels_from_unit
from posevi.datasets.demo.raster import View, plane
from posevi.geometry import Array

TOWARDS_SUN = np.array([0.50, -0.44, 0.746])
SKY_DISTANCE = 3000.0
_SKYLIGHT, _SUNLIGHT = np.array([0.80, 0.72, 0.67]), np.array([0.38, 0.52, 0.63])  # BGR
_SATURATION = 0.78  # muted colours, so that an overlay's marks stand out
_SUN_DISTANCE = 5000.0
_SHADOW_TEXEL = 0.045
_SHADOW_BIAS = 0.14  # metres; keeps a surface from shading itself


def sun_view(panels: list[Panel]) -> View:
    """The shadow map: the depth of the street as the sun sees it."""
    side = np.cross(TOWARDS_SUN, (0, 0, 1.0))
    axes = np.array([side, np.cross(side, TOWARDS_SUN)]) / np.linalg.norm(side)
    spread = np.concatenate([panel.corners for panel in panels]) @ axes.T / _SHADOW_TEXEL
    low, high, focal = spread.min(axis=0), spread.max(axis=0), _SUN_DISTANCE / _SHADOW_TEXEL
    K = np.array([[focal, 0, -low[0]], [0, focal, -low[1]], [0, 0, 1]])
    sun_from_street = np.column_stack([[*axes, -TOWARDS_SUN], (0, 0, _SUN_DISTANCE)])
    width, height = (high - low).astype(int).tolist()
    view = View(K @ sun_from_street, (width, height))
    view.draw_depth(panels)
    return view


def lit(panel: Panel, sun: View | None) -> Panel:
    """The panel with sky light and sunlight baked in, using the shadow map ``sun``."""
    if panel.darkens:
        return panel
    pixels, facing = panel.colour.pixels, max(float(panel.normal @ TOWARDS_SUN), 0.0)
    colour = _scaled(pixels, _SKYLIGHT + facing * _SUNLIGHT)
    if facing and sun:
        share = _sunny_share(panel, sun)
        colour = cv2.blendLinear(colour, _scaled(pixels, _SKYLIGHT), share, 1 - share)
    return replace(panel, colour=Texture(colour))


def _scaled(pixels: np.ndarray, light: Array) -> np.ndarray:
    muted = _SATURATION * np.eye(3) + (1 - _SATURATION) / 3
    return cv2.transform(pixels, np.diag(light) @ muted)


def _sunny_share(panel: Panel, sun: View) -> np.ndarray:
    """The fraction of sunlight at each texel, from 0 in full shadow to 1."""
    rows, columns = panel.colour.pixels.shape[:2]
    unit_from_texel = np.linalg.inv(texels_from_unit(panel.colour.pixels))
    warp = homography(panel.frame, sun.projection) @ unit_from_texel
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    nearest = cv2.warpPerspective(sun.inverse_depth, warp, (columns, rows), flags=flags)
    depth = plane(warp[2] - (0, 0, _SHADOW_BIAS), (0, 0, columns, rows))
    return cv2.blur((depth * nearest < 1).astype(np.float32), (4, 4))


def sky() -> Panel:
    """A backdrop so far away that it shows no parallax, and wide enough for the bend."""
    width, height = 5 * SKY_DISTANCE, 0.9 * SKY_DISTANCE
    canvas = Canvas(width, height, 8.0, (0, 0, 0))
    rows, columns = canvas.pixels.shape[:2]
    rise = np.linspace(1, 0, rows, dtype=np.float32)[:, None, None]
    zenith, horizon = rgb(0x2F72CC), rgb(0xBCDDF8)
    blue = zenith + (horizon - zenith) * np.exp(-5.5 * rise)
    billows = cv2.resize(noise((columns // 2, rows * 3 // 2), 0.5, 40, 300), (columns, rows))
    density = cv2.GaussianBlur(billows, (0, 0), 1.0) + cv2.GaussianBlur(billows, (0, 0), 7.0)
    cover = np.clip(0.8 * density - 0.25, 0, 1)[..., None]
    canvas.pixels[:] = blue + (255 - blue) * cover * (2 - cover)
    return Panel.upright(
        (-0.3 * width, SKY_DISTANCE, -30), (0.7 * width, SKY_DISTANCE, -30), canvas
    )
