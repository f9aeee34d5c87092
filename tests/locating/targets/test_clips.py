"""Clips of exact corners with noise added, so that many frames cost little."""

from dataclasses import replace

import numpy as np

from posevi import Camera, Pose
from posevi.formats.marker_layouts import UNIT_MARKER
from posevi.locating.location import MarkerLocation, Query
from posevi.locating.targets import parse_target
from posevi.locating.targets.target import detected
from scripts.tools.printed import chessboard_sheet, looking_at, photograph

CAMERA = Camera.from_opencv([[600, 0, 319.5], [0, 600, 239.5], [0, 0, 1]])
QUERY = Query(np.zeros((480, 640), np.uint8), CAMERA)
MARKER = parse_target("aruco:6x6_250:0.1")


def follow_marker(poses, noise_px=0.3, bias_px=0.0):
    """Each frame's marker as judged alone, and as judged in the clip."""
    noise, frames = np.random.default_rng(0), []
    for index, pose in enumerate(poses):
        pixels = CAMERA.project(pose.apply(0.1 * UNIT_MARKER)) + noise.normal(
            bias_px, noise_px, (4, 2)
        )
        marker = MarkerLocation(**vars(detected(QUERY, 0.1 * UNIT_MARKER, pixels)))
        frames.append(replace(QUERY.not_found(""), time=index / 30, markers=(marker,)))
    alone = [MARKER.solve([frame], False)[0].markers[0] for frame in frames]
    return alone, [frame.markers[0] for frame in MARKER.solve(frames, False)]


def flipped(markers, poses):
    pairs = zip(markers, poses, strict=True)
    return np.array([(m.cam_from_marker @ pose.inverse()).angle_deg > 25 for m, pose in pairs])


def test_a_marker_that_was_near_keeps_its_pose_as_it_recedes():
    poses = [
        looking_at((0, 0, 0), far * np.array([0.5, 0.2, 0.84])) for far in np.linspace(0.4, 2.5, 90)
    ]
    alone, followed = follow_marker(poses)
    assert flipped(alone, poses).sum() > 3 and sum(marker.ok for marker in alone) < 75
    assert not flipped(followed, poses).any() and sum(marker.ok for marker in followed) > 85
    assert abs(followed[0].noise_px - 0.3) < 0.06


def test_the_same_small_error_in_every_frame_proves_nothing():
    poses = [looking_at((0, 0, 0), (1.5, 0.6, 3.0))] * 90
    bias_px = np.array([(0.03, 0), (-0.03, 0), (0.03, 0), (-0.03, 0)])
    _, followed = follow_marker(poses, 0.02, bias_px)
    assert {marker.status for marker in followed} == {"ambiguous"}


def test_no_wrong_pose_is_trusted_after_a_marker_has_faced_the_camera():
    nearing = [(0.5 * far, 0, 0.87 * far) for far in np.linspace(0.4, 2, 40)]
    passing = [(2 * np.sin(turn), 0, 2 * np.cos(turn)) for turn in np.linspace(0.52, -0.6, 60)]
    poses = [looking_at((0, 0, 0), position) for position in nearing + passing]
    _, followed = follow_marker(poses)
    assert not (flipped(followed, poses) & [marker.ok for marker in followed]).any()


def test_a_symmetric_chessboard_keeps_its_origin():
    board = parse_target("chessboard:5x3:0.05")
    points = 0.05 * np.array([(x, y, 0) for y in range(3) for x in range(5)], float)
    truth = Pose.from_opencv([0.3, 0.2, 1.5], [0, 0, 0.5])
    pixels = CAMERA.project(truth.apply(points))
    frames = [replace(detected(QUERY, points, pixels[::way]), time=way * -0.1) for way in (1, -1)]
    for frame in board.solve(frames, False):
        assert (frame.cam_from_world @ truth.inverse()).angle_deg < 1e-3


def test_a_board_is_sought_near_its_last_place_and_then_everywhere(monkeypatch):
    board, sheet, regions = parse_target("chessboard:5x4:0.02"), chessboard_sheet(5, 4, 0.02), []
    detect = board.detect
    monkeypatch.setattr(
        board, "detect", lambda q, region: regions.append(region) or detect(q, region)
    )
    found = None
    for x in (-0.25, -0.24, 0.2):
        pose = Pose.from_opencv([0.3, 0, 0], [x, 0, 0.7])
        found = board.find(Query(photograph([sheet], pose, CAMERA, (640, 480)), CAMERA), found)
        (seen,) = found.forms.values()
        assert abs(CAMERA.project(pose.apply(seen.points3d)) - seen.points2d).max() < 0.3
    assert [region is None for region in regions] == [True, False, False, True]
