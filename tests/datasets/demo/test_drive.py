from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import pytest

from posevi.datasets import open_sequence


@pytest.fixture
def open_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("POSEVI_CACHE", str(tmp_path / "cache"))
    return lambda **options: open_sequence(None, "00", **options)


def test_frames_are_rendered_on_demand_in_kittis_layout(open_demo, tmp_path):
    demo = open_demo()
    assert (demo.source, demo.colour, len(demo.frames)) == ("demo", True, 50)
    assert not list(tmp_path.rglob("*.png"))
    left, right = demo.stereo(10)
    assert left.shape == (376, 1241)
    copy = open_sequence(Path(demo.location).parents[1], "00")
    assert copy.frames == (10,) and np.array_equal(copy.stereo(10), (left, right))
    assert np.array_equal(copy.truth(10).matrix, demo.truth(10).matrix)


def test_the_cache_is_reused_and_repairs_itself(open_demo):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: open_demo().left(3), range(2))
    assert np.array_equal(first, second)
    file = Path(open_demo().location) / "image_2/000003.png"
    assert list(file.parent.iterdir()) == [file]
    written = file.stat().st_mtime_ns
    open_demo().left(3)
    assert file.stat().st_mtime_ns == written
    file.write_bytes(file.read_bytes()[:9000])
    (file.parents[1] / "calib.txt").write_text("P0: 1")
    assert np.array_equal(open_demo().left(3), first)


def test_the_drive_bends_and_its_truth_looks_measured(open_demo):
    demo = open_demo()
    assert np.allclose(demo.truth(0).matrix, np.eye(4))
    assert demo.truth(49).angle_deg > 10
    assert not any(map(demo.truth_is_interpolated, demo.frames))


def misses(demo, frame, image, other_from_left):
    """How far from its predicted place each scan point on a corner is tracked in another image."""
    points, left = demo.scan(frame), demo.left(frame)
    columns, rows = demo.rig.camera.project(points).T.astype(int)
    cornerness = cv2.cornerMinEigenVal(left, 7)[rows.clip(0, 375), columns.clip(0, 1240)]
    points = points[np.argsort(-cornerness * (points[:, 2] > 12))[:1000]]
    start, predicted = (
        demo.rig.camera.project(xyz).astype(np.float32)
        for xyz in (points, other_from_left.apply(points))
    )
    found, tracked, _ = cv2.calcOpticalFlowPyrLK(
        left, image, start, None, winSize=(9, 9), maxLevel=4
    )
    return (found - predicted)[tracked[:, 0] == 1]


@pytest.mark.parametrize("colour", [False, True])
def test_images_scans_calibration_and_poses_agree(open_demo, colour):
    demo = open_demo(colour=colour)
    left_from_cam0 = demo.rig.left_from_cam0
    step = left_from_cam0 @ demo.truth(31).inverse() @ demo.truth(30) @ left_from_cam0.inverse()
    for image, motion in ((demo.right(30), demo.rig.right_from_left), (demo.left(31), step)):
        errors = misses(demo, 30, image, motion)
        assert len(errors) > 500
        assert np.abs(np.median(errors, axis=0)).max() < 0.05
        assert np.median(np.linalg.norm(errors, axis=1)) < 0.25
