import numpy as np

from posevi import Odometry
from tests import room, routes


def test_odometry_follows_a_rendered_street_into_a_corner():
    route, odometry = routes.loop(60), Odometry(routes.RIG)
    poses = route.poses()[:12]
    assert all(odometry.track(*route.pair(pose)).ok for pose in poses)
    assert np.less(room.errors(odometry.trajectory(), poses), (0.05, 0.3)).all()


def test_a_loop_returns_to_its_start_and_lookalike_streets_only_seem_to():
    loop = routes.loop(200)
    assert np.linalg.norm(loop.pose(200).translation - loop.pose(0).translation) < 1

    streets = routes.lookalikes(2, street_m=50, between_m=30)
    first, second = (room.pose((0, -90, 0), position) for position in ((-10, 0, 30), (-60, 0, 60)))
    assert np.mean(streets.render(first)[0] == streets.render(second)[0]) > 0.95
    between = room.pose((0, 0, 0), (-50, 0, 40))
    assert (
        np.mean(streets.render(room.pose(position=(0, 0, 10)))[0] == streets.render(between)[0])
        < 0.4
    )
