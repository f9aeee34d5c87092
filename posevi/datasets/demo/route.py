"""The street's centre line, the two cars that drive along it, and the sensors' calibration."""

import numpy as np

from posevi.geometry import Pose, so3

FRAMES = 50
FRAME_SECONDS = 0.1
STREET_LENGTH = 114.0
_BEND_START, _BEND_END, _BEND_ANGLE = 20.0, 68.0, np.radians(27)  # a right-hand bend

_DISTANCES = np.linspace(-20, 160, 18001)
_HEADINGS = np.interp(_DISTANCES, (_BEND_START, _BEND_END), (0, _BEND_ANGLE))
_CENTRE_LINE = np.cumsum([np.sin(_HEADINGS), np.cos(_HEADINGS)], axis=1) * 0.01 - [[0], [20]]
_CAR_FROM_CAMERA = Pose([[1, 0, 0], [0, 0, 1], [0, -1, 0]], (0, 0, 1.65))

# The calibration of the cameras and the lidar, in round numbers that are close to KITTI's.
SIZE = (1241, 376)
_K = np.array([[720.0, 0, 612.0], [0, 720.0, 192.0], [0, 0, 1]])
_OFFSETS = ((0, 0, 0), (-0.54, 0, 0), (0.06, -0.001, 0.004), (-0.48, 0.002, 0.005))
PROJECTIONS = [_K @ np.column_stack([np.eye(3), offset]) for offset in _OFFSETS]
CAM0_FROM_LIDAR = Pose([[0, -1, 0], [0, 0, -1], [1, 0, 0]], (0, -0.08, -0.27))


def place(distance: float, offset: float = 0.0, turn_deg: float = 0.0) -> Pose:
    """``street_from_local``: ``offset`` right of the centre line, turned left from its heading."""
    heading, x, y = (np.interp(distance, _DISTANCES, row) for row in (_HEADINGS, *_CENTRE_LINE))
    position = (x + offset * np.cos(heading), y - offset * np.sin(heading), 0)
    return Pose(so3.exp(np.array([0, 0, np.radians(turn_deg) - heading])), position)


def street_from_cam0(frame: int) -> Pose:
    """The camera gathers speed from 8 m/s, and sways on the car's springs."""
    time = frame * FRAME_SECONDS
    on_road = place(8.0 * time + 0.2 * time**2, 1.1 + 0.12 * np.sin(0.9 * time))
    sway_deg = np.array([0.22, 0.25, 0.15]) * np.sin(np.array([5.3, 3.1, 2.3]) * time)
    sway = Pose(so3.exp(np.radians(sway_deg)), (0, 0, 0.012 * np.sin(6.1 * time)))
    return on_road @ sway @ _CAR_FROM_CAMERA


def street_from_oncoming_car(frame: float) -> Pose:
    return place(28.0 - 5.0 * frame * FRAME_SECONDS, -1.7, 180)
