import cv2
import numpy as np
import pytest

from posevi import Camera, InputError, Pose
from posevi.formats.marker_layouts import UNIT_MARKER
from posevi.vision.targets import families
from posevi.vision.targets.chessboard import find_chessboards
from posevi.vision.targets.grids import oriented
from posevi.vision.targets.markers import find_markers, refine_markers
from scripts.tools.printed import chessboard_sheet, looking_at, marker_sheet, photograph

SIZE = (640, 480)
CAMERA = Camera.from_opencv([[600, 0, 322], [0, 598, 236], [0, 0, 1]], [-0.1, 0.02, 0, 0])
FISHEYE = Camera.from_opencv([[260, 0, 322], [0, 260, 236], [0, 0, 1]], [0.02, 0, 0, 0], "fisheye")


def corners_of(image, family, camera):
    (marker,) = find_markers(image, family, camera).markers
    assert marker.id == 9
    return refine_markers(image, [marker], family, camera)[0]


@pytest.mark.parametrize(
    ("camera", "position", "blur_px", "limit_px"),
    [
        (CAMERA, (0.5, 0.9, 3.6), 0.8, 0.12),  # 16 px wide
        (CAMERA, (1.0, 0.2, 0.35), 0.7, 0.3),  # at 71°
        (CAMERA, (0.3, 0.3, 0.8), 2.0, 0.2),
        (FISHEYE, (0.01, 0.01, 0.062), 0.7, 0.1),  # its edges are curves
    ],
)
def test_a_markers_corners(camera, position, blur_px, limit_px):
    pose = looking_at((0, 0, 0), position, up=(0.2, 1, 0))
    image = photograph([marker_sheet("36h11", 9, 0.1)], pose, camera, SIZE, blur_px)
    corners = corners_of(image, "36h11", camera)
    assert abs(corners - camera.project(pose.apply(0.1 * UNIT_MARKER))).max() < limit_px


def test_overexposure_does_not_shrink_a_marker():
    pose = looking_at((0, 0, 0), (0.3, 0.3, 1.2), up=(0.2, 1, 0))
    image = photograph([marker_sheet("4x4_50", 9, 0.1)], pose, CAMERA, SIZE, blur_px=1.0)
    corners = corners_of(cv2.convertScaleAbs(image, alpha=1.8), "4x4_50", CAMERA)
    assert abs(corners - CAMERA.project(pose.apply(0.1 * UNIT_MARKER))).max() < 0.2


@pytest.mark.parametrize("roll_deg", [10, 100, 190, 280])
def test_a_chessboards_first_corner_stays_the_same_however_it_is_turned(roll_deg):
    pose = looking_at((0.1, 0.06, 0), (0.2, 0.2, -0.45), up=(0, -1, 0))
    pose = Pose.from_opencv([0, 0, np.radians(roll_deg)], [0, 0, 0]) @ pose
    image = photograph([chessboard_sheet(9, 6, 0.025)], pose, CAMERA, SIZE)
    grid = oriented(next(find_chessboards(image, CAMERA, 20)), np.ones((6, 9)))
    truth = CAMERA.project(pose.apply([(0, 0, 0), (0.2, 0, 0), (0, 0.125, 0)]))
    assert abs(grid[[0, 0, -1], [0, -1, 0]] - truth).max() < 0.15


def test_every_family_has_a_dictionary_and_its_usual_spellings():
    assert all(len(families.dictionary_of(name).bytesList) for name in families.FAMILIES)
    spellings = ["DICT_6X6_250", "tag36h11", "DICT_APRILTAG_16h5", "DICT_ARUCO_ORIGINAL"]
    assert list(map(families.family_named, spellings)) == ["6x6_250", "36h11", "16h5", "original"]
    with pytest.raises(InputError, match="36h11"):
        families.family_named("tagStandard41h12")


def test_a_chessboard_with_no_blur_at_all():
    image = np.kron(np.indices((5, 6)).sum(axis=0) % 2, np.full((12, 12), 255)).astype(np.uint8)
    grid = oriented(next(find_chessboards(image, CAMERA, 9)), np.ones((4, 5)))
    assert np.allclose(grid[[0, -1], [0, -1]], [(11.5, 11.5), (59.5, 47.5)], atol=0.01)
