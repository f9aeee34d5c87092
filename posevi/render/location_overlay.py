"""The overlay of a located picture: a target's corners and axes, or a model's inliers."""

import cv2
import numpy as np

from posevi.formats.photos import Photo
from posevi.geometry import Array, Pose
from posevi.locating.location import Location, MarkerLocation
from posevi.render import drawing
from posevi.render.drawing import Colour, Image, Strip
from posevi.render.overlay import BLUE, ORANGE, YELLOW, draw_panel

_AXES: dict[str, Colour] = {"x": (60, 60, 255), "y": (70, 220, 70), "z": (255, 150, 50)}
_CORNER: Colour = (220, 60, 255)  # visible on both black and white
_WIDTH_RANGE_PX = (900, 1920)
_AXIS_FRACTION = 0.14  # the longest that an axis is drawn, as a fraction of the diagonal


def draw_inliers(photo: Photo, row: Location, title: str) -> Image:
    shown = np.full_like(row.points2d, np.nan)
    if row.camera and row.cam_from_world:
        shown = row.camera.project(row.cam_from_world.apply(row.points3d))
    pixels = photo.upright_pixels(row.points2d), photo.upright_pixels(shown)
    return draw_panel(photo.upright().image, *pixels, row.inliers, title, row.status)


def draw_target(photo: Photo, row: Location, title: str) -> Image:
    """Draw a target's corners and axes. The overlay's size depends only on the picture's size."""
    sheet = _Sheet(photo)
    parts = row.parts
    for part in parts:
        sheet.mark(part)
    head, foot = (Strip(sheet.canvas.shape[1]) for _ in range(2))
    fit = f", RMS {row.rms_px:.2f} px" if np.isfinite(row.rms_px) else ""
    head.write_right(row.status.replace("_", " ") + fit, large=True)
    head.write(title, large=True)
    if row.cam_from_world:
        position = row.cam_from_world.inverse().translation
        foot.write_right("camera at ({:z.3f}, {:z.3f}, {:z.3f})".format(*position))
    if any(part.cam_from_world for part in parts):
        drawing.crosses(foot.image, foot.place_for_mark(), 2.5, _CORNER, 2 * foot.unit)
        foot.write("corner")
    else:
        foot.write(row.message)
    if any(part.alternatives for part in parts):
        place = foot.place_for_mark()
        drawing.lines(foot.image, place - (6, 0), place + np.array([6, 0]), ORANGE, foot.unit)
        foot.write("z of the other pose")
    return np.vstack([head.image, sheet.canvas, foot.image])


class _Sheet:
    """The upright, resized picture. Its methods take pixels of the photograph as stored."""

    def __init__(self, photo: Photo) -> None:
        upright = photo.upright()
        (width, height), (least, most) = upright.size, _WIDTH_RANGE_PX
        self._zoom = min(max(1.0, least / width), most / max(width, height))
        size = max(1, round(width * self._zoom)), max(1, round(height * self._zoom))
        method = cv2.INTER_AREA if self._zoom < 1 else cv2.INTER_LINEAR
        image = cv2.resize(upright.image, size, interpolation=method)
        self.canvas = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image
        self._photo, self._unit = photo, drawing.unit_of(max(size))

    def mark(self, part: Location) -> None:
        corners = self._placed(part.points2d)
        drawing.crosses(self.canvas, corners[part.inliers], 2.5, _CORNER, 2 * self._unit)
        drawing.rings(self.canvas, corners[~part.inliers], 4, BLUE, self._unit)
        if part.cam_from_world and part.inliers.any():
            self._draw_axes(part, part.cam_from_world)
        if isinstance(part, MarkerLocation):
            text = str(part.id) if part.ok else f"{part.id}?"
            below = np.array([corners[:, 0].mean(), corners[:, 1].max() + 14 * self._unit])
            drawing.label(self.canvas, text, below, YELLOW if part.ok else ORANGE, self._unit)

    def _draw_axes(self, part: Location, pose: Pose) -> None:
        """Draw the axes at the origin or, if that is out of view, at the centre of the corners."""
        assert part.camera
        points, size = part.points3d[part.inliers], np.array(self._photo.size)
        origin = np.zeros(3)
        if not (abs(part.camera.project([pose.translation])[0] / size - 0.5) < 0.55).all():
            origin = points.mean(axis=0)
        per_px = np.linalg.norm(pose.apply(origin)) / part.camera.focal_px
        extent = float(np.ptp(points, axis=0).max())
        length = min(extent, float(_AXIS_FRACTION * np.linalg.norm(size) * per_px))
        axes = origin + length * np.linspace(0, 1, 9)[:, None] * np.eye(3)[:, None]

        def seen(pose: Pose) -> Array:
            pixels = part.camera.project(pose.apply(axes.reshape(-1, 3)))  # type: ignore[union-attr]
            return self._placed(pixels).reshape(3, -1, 2)

        for other in part.alternatives:
            drawing.stroke(self.canvas, seen(other)[2:], ORANGE, self._unit)
        for (name, colour), curve in zip(_AXES.items(), seen(pose), strict=True):
            drawing.stroke(self.canvas, curve[None], colour, 2.4 * self._unit)
            if not isinstance(part, MarkerLocation):
                onward = (curve[-1] - curve[0]) / (np.linalg.norm(curve[-1] - curve[0]) + 1e-9)
                beyond = curve[-1] + 13 * self._unit * onward
                drawing.label(self.canvas, name, beyond, colour, self._unit)

    def _placed(self, pixels: Array) -> Array:
        return (self._photo.upright_pixels(pixels) + 0.5) * self._zoom - 0.5
