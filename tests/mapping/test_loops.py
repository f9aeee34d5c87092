import numpy as np
import pytest

from posevi import Odometry, Pose
from posevi.geometry.pose import power
from posevi.mapping import map as maps
from posevi.mapping import pose_graph
from posevi.mapping.map import Map
from tests import room, routes


def errors_m(found, truth):
    gaps = [(truth[0] @ a).translation - b.translation for a, b in zip(found, truth, strict=True)]
    return np.linalg.norm(gaps, axis=1)


@pytest.fixture(scope="module")
def block():
    route = routes.loop(100, overlap_m=15)
    poses = route.poses(1.5, 6.0)
    return poses, [route.pair(pose) for pose in poses]


@pytest.mark.parametrize("images_kept", [300, 4])
def test_a_loop_removes_the_drift_even_if_the_old_images_are_gone(block, images_kept, monkeypatch):
    monkeypatch.setattr(maps, "MAX_IMAGES", images_kept)
    (poses, pairs), odometry = block, Odometry(routes.WRONG_RIG)
    live = errors_m([odometry.track(*pair).world_from_cam for pair in pairs], poses)
    loop, map = odometry.loops[0], odometry._map
    assert np.linalg.norm((poses[loop.frame].inverse() @ poses[loop.returns_to]).translation) < 12
    assert loop.drift_m == pytest.approx(live[loop.frame - 1], rel=0.3)
    assert max(live[-1], errors_m(odometry.trajectory(), poses)[-1]) < loop.drift_m / 2
    new, old = (map.keyframes[odometry.keyframes.index(frame)] for frame in loop[:2])
    assert len(np.intersect1d(new.ids, old.ids)) > 50


def test_a_place_is_recognised_after_any_drift(block):
    (poses, pairs), odometry = block, Odometry(routes.RIG)
    for index, pair in enumerate(pairs):
        odometry.track(*pair)
        if index == len(pairs) // 2:  # Bend the first half, so that it ends metres and degrees off.
            map, error = odometry._map, room.pose((0, 12, 0), (4, 0, -3))
            bends = [power(error, share).matrix for share in np.linspace(0, 1, len(map.keyframes))]
            map.move(bends @ map.world_from_cam)
    assert odometry.loops[0].drift_deg > 10
    assert errors_m(odometry.trajectory(), poses).max() < 0.3


@pytest.mark.parametrize(("streets", "first", "bound"), [(2, 0, 0.2), (3, 42, 10)])
def test_identical_streets_are_no_loop(streets, first, bound, monkeypatch):
    """With the bound on the drift lifted, only the way into a street tells it from another."""
    monkeypatch.setattr("posevi.mapping.loops._MAX_DRIFT", bound)
    route, odometry = routes.lookalikes(streets, street_m=40, between_m=20), Odometry(routes.RIG)
    poses = route.poses(1.5, 6.0)[first:][:100]
    for pose in poses:
        odometry.track(*route.pair(pose))
    assert odometry.loops == []
    assert errors_m(odometry.trajectory(), poses).max() < 0.5


def test_the_pose_graph_recovers_a_circle_from_a_constant_error_in_each_step():
    step, error, count = room.pose((0, 9, 0), (0, 0, 1)), room.pose((0, 0.5, 0)), 40
    drifted = np.array([(step @ error).matrix] * count)
    drifted[0] = np.eye(4)
    for index in range(1, count):
        drifted[index] = drifted[index - 1] @ drifted[index]
    links = [[index - 1] * bool(index) for index in range(count)]
    map = Map([], drifted, np.zeros(count, np.intp), np.full(count, 5.0), links)
    found = pose_graph.optimise(map, 0, count - 1, step.inverse())
    truth = [Pose.identity()]
    for _ in range(count - 1):
        truth.append(truth[-1] @ step)
    assert errors_m(map_poses(drifted), truth).max() > 2
    assert errors_m(map_poses(found), truth).max() < 0.1


def map_poses(matrices):
    return [Pose.from_matrix(matrix) for matrix in matrices]
