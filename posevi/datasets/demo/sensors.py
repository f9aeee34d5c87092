"""The four cameras and the lidar, with KITTI's dimensions."""

import cv2
import numpy as np

from posevi.datasets.demo.light import SKY_DISTANCE
from posevi.datasets.demo.paint import Canvas, rgb
from posevi.datasets.demo.raster import View
from posevi.datasets.demo.route import CAM0_FROM_LIDAR, PROJECTIONS, SIZE, street_from_cam0
from posevi.datasets.demo.street import Street
from posevi.datasets.layouts.kitti.drive import CAMERAS
from posevi.formats.images import Image

_FINE_FROM_PIXEL = np.array([[2, 0, 0.5], [0, 2, 0.5], [0, 0, 1]])  # four samples a pixel
_HAZE, _HAZE_DISTANCE, _DENSEST_HAZE = rgb(0xCFDCEA), 420.0, 0.22
_LENS_BLUR_PX, _NOISE_LEVELS = 0.45, 1.5
_BEAMS_DEG, _SWEEP_DEG = np.linspace(-13, 2, 40), np.arange(-39, 39, 0.17)
_RANGE_NOISE = 0.01


def photograph(street: Street, frame: int, camera: int) -> Image:
    view = _view(frame, camera)
    view.draw(street.at(frame))
    colour, nearness = (
        cv2.resize(layer, SIZE, interpolation=cv2.INTER_AREA)
        for layer in (view.colour, view.inverse_depth)
    )
    haze = np.minimum(1 / (_HAZE_DISTANCE * nearness + 1), _DENSEST_HAZE)
    air = Canvas(*SIZE, 1, _HAZE).pixels
    image = cv2.GaussianBlur(cv2.blendLinear(air, colour, haze, 1 - haze), (3, 3), _LENS_BLUR_PX)
    if camera in CAMERAS["grey"]:
        image = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    noise = np.random.default_rng([frame, camera]).standard_normal(SIZE[::-1], np.float32)
    noisy = cv2.addWeighted(
        image, 1, cv2.merge([noise] * (image.size // noise.size)), _NOISE_LEVELS, 0, dtype=cv2.CV_8U
    )
    return np.asarray(noisy, np.uint8)


def scan(street: Street, frame: int) -> np.ndarray:
    """A simulated scan as (N, 4) rows of a Velodyne file, for the sector that camera 0 sees."""
    view = _view(frame, 0)
    view.draw(street.at(frame))
    K = _FINE_FROM_PIXEL @ PROJECTIONS[0][:, :3]
    sweep, beam = (grid.ravel() for grid in np.meshgrid(*map(np.radians, (_SWEEP_DEG, _BEAMS_DEG))))
    rays = np.array([np.tan(sweep), -np.tan(beam) / np.cos(sweep), np.ones(len(beam))])
    pixels = np.round(K @ rays).astype(int)
    pixels = pixels[:, pixels[1] < len(view.colour)]
    pixels = pixels[:, view.inverse_depth[pixels[1], pixels[0]] > 2 / SKY_DISTANCE]
    depths = 1 / view.inverse_depth[pixels[1], pixels[0]]
    depths += np.random.default_rng(frame).normal(0, _RANGE_NOISE, len(depths))
    points = CAM0_FROM_LIDAR.inverse().apply((np.linalg.solve(K, pixels) * depths).T)
    reflectance = view.colour[pixels[1], pixels[0]].mean(axis=1) / 255
    return np.column_stack([points, reflectance]).astype("<f4")


def _view(frame: int, camera: int) -> View:
    projection = _FINE_FROM_PIXEL @ PROJECTIONS[camera] @ street_from_cam0(frame).inverse().matrix
    return View(projection, (2 * SIZE[0], 2 * SIZE[1]))
