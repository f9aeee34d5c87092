"""Every kind of target through every kind of lens: never an exception, and never a wrong `ok`.

For a long run, set POSEVI_SWEEP_ROUNDS to a number such as 100. A round has 72 pictures.
"""

import functools
import os
from typing import NamedTuple

import numpy as np
import pytest

import posevi
from posevi import Camera, Pose
from scripts.tools import printed

ROUNDS = int(os.environ.get("POSEVI_SWEEP_ROUNDS", "1"))
CHARUCO, GRIDBOARD = "charuco:7x5:0.04:0.03:5x5_100", "gridboard:5x3:0.04:0.01:4x4_250"
# For each lens: its model, the range of its focal length in image widths, and of each parameter.
LENSES = {
    "long": ("pinhole", (1.0, 3.0), []),
    "webcam": ("pinhole", (0.7, 1.1), [(0, 0.15), (-0.1, 0), (-2e-3, 2e-3), (0, 0), (0, 0.05)]),
    "wide": ("pinhole", (0.6, 0.75), [(-0.3, -0.22), (0.07, 0.1), (0, 0), (-1e-3, 1e-3)]),
    "fisheye": ("fisheye", (0.42, 0.5), [(-0.01, 0.03), (0, 0.004), (0, 0), (0, 0)]),
    "double sphere": ("double_sphere", (0.25, 0.35), [(-0.25, -0.1), (0.5, 0.6)]),
    "eucm": ("eucm", (0.35, 0.45), [(0.55, 0.63), (1.0, 1.1)]),
}


class Print(NamedTuple):
    target: str
    sheet: printed.Sheet
    has_ids: bool = True
    is_as_stated: bool = True
    turns: int = 4  # the quarter turns after which it looks the same, in either polarity


@functools.cache
def prints():
    charuco = functools.partial(
        printed.charuco_sheet, side=0.04, marker_side=0.03, family="5x5_100"
    )
    return [
        Print("chessboard:9x6:0.03", printed.chessboard_sheet(9, 6, 0.03), False, turns=2),
        Print("circles:7x5:0.04", printed.circles_sheet(7, 5, 0.04), False, turns=2),
        Print("acircles:4x11:0.02", printed.circles_sheet(4, 11, 0.02, True), False),
        Print(CHARUCO, charuco(7, 5)),
        Print(f"{CHARUCO}:7", charuco(7, 5, first_id=7)),
        Print(CHARUCO, charuco(7, 5, first_id=1), is_as_stated=False),
        Print(CHARUCO.replace("7x5", "5x6"), charuco(5, 6, legacy=True), is_as_stated=False),
        Print(GRIDBOARD, printed.gridboard_sheet(5, 3, 0.04, "4x4_250")),
        Print(GRIDBOARD, printed.gridboard_sheet(5, 3, 0.04, "4x4_250", 1), is_as_stated=False),
        Print("aprilgrid:4x3:0.05:0.3", printed.aprilgrid_sheet(4, 3, 0.05)),
        Print("aruco:4x4_50:0.1", printed.marker_sheet("4x4_50", 7, 0.1)),
        Print("apriltag:36h11:0.1", printed.marker_sheet("36h11", 3, 0.1, border=2)),
    ]


def draw_camera(lens, rng):
    (model, focal, ranges), width = LENSES[lens], int(rng.integers(400, 640))
    size = width, int(width * rng.uniform(0.6, 0.8))
    fx, (cx, cy) = width * rng.uniform(*focal), rng.normal(np.divide(size, 2), 5)
    K = [[fx, 0, cx], [0, fx * rng.uniform(0.99, 1.01), cy], [0, 0, 1]]
    return Camera.from_opencv(K, [rng.uniform(*limits) for limits in ranges], model), size


def draw_pose(sheet, camera, size, rng):
    """A pose that shows the sheet's front, at any size from tiny to cut off; and its centre."""
    ends = np.array([(0, 0), sheet.image.shape[::-1]]) - 0.5 - sheet.to_pixels[:, 2]
    ends /= sheet.to_pixels.diagonal()
    centre, extent = np.append(ends.mean(axis=0), 0), np.ptp(ends, axis=0).max()
    ray = camera.rays([np.multiply(size, rng.uniform(0.35, 0.65, 2))])[0]
    width_px = size[1] * rng.choice([rng.uniform(0.6, 0.95), rng.uniform(0.1, 1.6)])
    distance = max(camera.focal_px * extent / width_px, 0.5 * extent)
    tilt = 180 * (sheet.to_pixels[1, 1] < 0) + rng.uniform(0, 55)
    first, second, third = (
        Pose.from_opencv(np.radians(turn), (0, 0, 0))
        for turn in ((0, 0, rng.uniform(0, 360)), (tilt, 0, 0), (0, 0, rng.uniform(0, 360)))
    )
    turn = first @ second @ third
    return Pose(turn.rotation, distance * ray - turn.apply(centre)), centre


def in_some_depth(image, rng):
    """As 8 bits, dim, as 12 bits in 16, as 16 bits, or as floats."""
    wide = image.astype(np.uint16)
    return [image, image // 3, wide * 16, wide * 257, image / np.float32(255)][rng.integers(5)]


@pytest.mark.parametrize("lens", LENSES)
@pytest.mark.parametrize("seed", range(ROUNDS))
def test_no_wrong_pose_is_trusted(lens, seed):
    rng = np.random.default_rng([seed, list(LENSES).index(lens)])
    (camera, size), trusted = draw_camera(lens, rng), 0
    for one in prints():
        truth, centre = draw_pose(one.sheet, camera, size, rng)
        sheet = one.sheet.inverted() if rng.random() < 0.25 else one.sheet
        image = printed.photograph([sheet], truth, camera, size, *rng.uniform((0.5, 0), (1.2, 4)))
        is_mirrored = one.has_ids and rng.random() < 0.1
        image = in_some_depth(image[:, ::-1] if is_mirrored else image, rng)
        row = posevi.locate(image, camera, target=one.target)
        # A part of a misnumbered board can be just what the stated board would show.
        outline = centre + np.array([(1, 1, 0), (1, -1, 0), (-1, 1, 0), (-1, -1, 0)]) * centre
        is_whole = (abs(camera.project(truth.apply(outline)) / size - 0.5) < 0.5).all()
        for part in (part for part in row.parts if part.ok and (is_whole or one.is_as_stated)):
            case = f"{one.target}, {row.notes}"
            assert not is_mirrored, case
            off = part.cam_from_world.apply(centre) - truth.apply(centre)
            assert np.linalg.norm(off) < 0.02 * np.linalg.norm(truth.apply(centre)), case
            turned = (
                Pose.from_opencv([0, 0, k * np.pi / 2], [0, 0, 0]) for k in range(0, 4, one.turns)
            )
            error_deg = min((part.cam_from_world @ t @ truth.inverse()).angle_deg for t in turned)
            assert error_deg < max(3, 4 * part.rotation_sd_deg), case
            trusted += 1
    assert trusted >= 3
