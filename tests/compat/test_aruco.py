import cv2
import numpy as np
import pytest

from posevi import InputError, compat

K, DIST = np.array([[800.0, 0, 640], [0, 800, 360], [0, 0, 1]]), np.array([-0.1, 0.02, 0, 0])
RVEC, TVEC = np.array([[2.6], [0.3], [-0.2]]), np.array([[0.02], [-0.01], [0.4]])
FAMILY = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)


def seen(points):
    return cv2.projectPoints(np.array(points, float), RVEC, TVEC, K, DIST)[0].astype(np.float32)


def test_single_markers():
    square = 0.05 * np.array([(-1, 1, 0), (1, 1, 0), (1, -1, 0), (-1, -1, 0)])
    corners = (seen(square).reshape(1, 4, 2),) * 2
    rvecs, tvecs, points = compat.estimatePoseSingleMarkers(corners, 0.1, K, DIST)
    assert rvecs.shape == tvecs.shape == (2, 1, 3) and np.allclose(points[:, 0], square)
    assert np.allclose([rvecs[1], tvecs[1]], [RVEC.T, TVEC.T], atol=1e-4)
    assert compat.estimatePoseSingleMarkers((), 0.1, K, DIST)[:2] == (None, None)
    assert compat.estimatePoseSingleMarkers(corners[0], 0.1, K, DIST)[0].shape == (1, 1, 3)


def test_a_board_counts_only_its_own_markers():
    board = cv2.aruco.GridBoard((3, 2), 0.04, 0.01, FAMILY, np.arange(5, 11))
    corners = [seen(board.getObjPoints()[k]).reshape(1, 4, 2) for k in (4, 0, 1)]
    count, *pose = compat.estimatePoseBoard(corners, [[9], [5], [30]], board, K, DIST, None, None)
    assert count == 2 and np.allclose(pose, [RVEC, TVEC], atol=1e-4)
    assert compat.estimatePoseBoard((), None, board, K, DIST, None, None) == (0, None, None)
    with pytest.raises(InputError, match="one id for each"):
        compat.estimatePoseBoard(corners, [9], board, K, DIST)


def test_a_charuco_board_needs_four_corners_off_one_line():
    board = cv2.aruco.CharucoBoard((5, 4), 0.04, 0.03, FAMILY)

    def solve(*ids):
        corners = seen(np.reshape(board.getChessboardCorners(), (-1, 3))[list(ids)])
        return compat.estimatePoseCharucoBoard(corners, np.c_[[*ids]], board, K, DIST, None, None)

    found, *pose = solve(0, 3, 5, 8, 11)
    assert found is True and np.allclose(pose, [RVEC, TVEC], atol=1e-4)
    assert solve(0, 3, 5) == (False, None, None)
    with pytest.warns(compat.PoseWarning, match="collinear"):
        assert not solve(0, 1, 2, 3)[0]
