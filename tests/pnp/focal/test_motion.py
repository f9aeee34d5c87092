import numpy as np
import pytest

from posevi.estimation.losses import LOSSES
from posevi.geometry.small import rotation_from_vector
from posevi.pnp.focal.matches import Matches
from posevi.pnp.focal.motion import Twist, advance, curvature_metric, evaluate, velocity
from posevi.pnp.focal.reprojection import Objective, read_shot
from tests.scenes import cloud, make_camera


def twist(vector):
    return Twist(tuple(vector[:3]), tuple(vector[3:6]), vector[6])


def start(lens="pinhole", loss="squared"):
    scene = cloud(12, camera=make_camera(lens))
    matches = Matches(*scene.args[:2], np.linspace(0.5, 2, 12), scene.camera, seed=0)
    objective = Objective(
        matches.rows, matches.lens, LOSSES.index(loss), 30.0, np.empty((8, 2, 12))
    )
    return objective, read_shot(matches.shot(scene.start(1, 0.1), 0.1))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("lens", ["pinhole", "dist14", "fisheye"])
def test_the_gradient_is_the_slope_of_the_cost_along_the_group(lens, loss):
    (objective, shot), products = start(lens, loss), np.empty((8, 8))

    def cost(step):
        moved = advance(shot, rotation_from_vector(tuple(step[:3])), twist(step))
        return evaluate(objective, moved, False, products)[0]

    slopes = [(cost(step) - cost(-step)) / 2e-6 for step in 1e-6 * np.eye(7)]
    assert np.hstack(evaluate(objective, shot, False, products)[1]) == pytest.approx(slopes, 1e-5)


def test_a_move_solves_the_variational_equation_and_is_no_linear_step():
    products = np.empty((8, 8))
    evaluate(*start(), False, products)
    mass, metric = products[:7, :7], curvature_metric(products, 0.0)
    wanted = np.array([0.3, -0.2, 0.25, 0.1, 0.2, -0.3, 0.15])
    q, y = wanted[:3] / 2, mass @ wanted
    impulse = twist(np.r_[np.sqrt(1 - q @ q) * y[:3] + np.cross(q, y[:3]), y[3:]])

    move, kinetic, exact = velocity(metric, impulse, False)
    assert exact and np.allclose(np.hstack(move), wanted, atol=1e-6)
    assert kinetic == pytest.approx(wanted @ y / 2)
    assert not np.allclose(np.hstack(velocity(metric, impulse, True)[0]), wanted, atol=1e-2)
