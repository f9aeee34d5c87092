import numpy as np
import pytest

from posevi.vision.corners import find_corners
from posevi.vision.pyramid import pyramid_of
from posevi.vision.ranges import lidar_landmarks
from posevi.vision.stereo import disparity_at_1_m, stereo_landmarks, triangulate
from tests import corridor
from tests.corridor import CAMERA, HEIGHT, WIDTH


@pytest.mark.parametrize("colour", [False, True])
def test_stereo_disparity_is_sub_pixel_on_walls_and_road(colour):
    first, rig = 2 * colour, corridor.rig(colour)
    left, right = (pyramid_of(corridor.photo(0, camera), 2) for camera in (first, first + 1))
    corners = find_corners(left)
    found = stereo_landmarks(left, right, corners, rig)
    error = found.inverse_depth - 1 / corridor.true_depth(0, found.pixels, first)
    assert len(found) > 0.7 * len(corners)
    assert np.median(np.abs(error)) * disparity_at_1_m(rig) < 0.06
    assert abs(np.median(found.vertical_px)) < 0.02


def test_triangulation_honours_all_three_offsets():
    rig, points = corridor.rig(colour=True), np.array([(-3, 1, 4.0), (5, -2, 9), (1, 1, 70)])
    right = CAMERA.project(rig.right_from_left.apply(points))
    inverse_depth, vertical_px = triangulate(CAMERA.project(points), right, rig)
    assert np.allclose(1 / inverse_depth, points[:, 2])
    assert np.allclose(vertical_px, 0)


def test_corners_do_not_crowd_where_the_contrast_is_highest():
    image = corridor.photo(0, edit=lambda grey: np.where(np.arange(WIDTH) < 360, grey, grey / 3))
    assert 0.4 < np.mean(find_corners(pyramid_of(image, 2))[:, 0] < 360) < 0.6


def test_lidar_depth_avoids_edges_and_places_without_returns():
    pixels = np.mgrid[100:300:2, 60:180:4].reshape(2, -1).T
    scan = CAMERA.unproject(pixels) * np.where(pixels[:, :1] < 200, 10.0, 14.0)
    asked = np.array([(150.3, 100), (201, 100), (250, 121.5), (150, 57), (500, 100)])
    found = lidar_landmarks(scan, asked, CAMERA, (HEIGHT, WIDTH))
    assert found.feature.tolist() == [0, 2]
    assert np.allclose(1 / found.inverse_depth, (10, 14))
