import re
from dataclasses import replace

import numpy as np
import pytest

from posevi import refine_pose
from posevi.estimation.chart import best_pivot, gauss_newton_chart
from posevi.estimation.losses import log1p
from posevi.estimation.objective import errors_at, evaluate, gauss_newton_hessian
from posevi.geometry.small import rotation_from_vector
from posevi.optim.moves import velocity
from posevi.pnp import LOSSES
from posevi.runtime.compiling import compiled
from tests.scenes import LENSES, cloud, make_camera

RHO = {
    "squared": lambda s: s,
    "huber": lambda s: np.where(s < 1.5**2, s, 3 * np.sqrt(s) - 1.5**2),
    "cauchy": lambda s: 1.5**2 * np.log1p(s / 1.5**2),
}


def moved(retraction, model, step):
    return retraction.move(model, rotation_from_vector(tuple(step[:3])), tuple(step))


def derivative(function, model):
    steps = 1e-6 * np.eye(6 + len(model.extra))
    return np.array([(function(e) - function(-e)) / 2e-6 for e in steps])


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("lens", LENSES)
def test_the_gradient_agrees_with_finite_differences(pose_any_way, lens, loss):
    scene = cloud(12, camera=make_camera(lens, skew=2))
    posed = pose_any_way(scene)
    objective = posed.objective(loss, weights=np.linspace(0.5, 1.5, 12))
    model = posed.model(scene.start(0.2, 0.01), extra=(0.01, -0.004))
    retraction = posed.problem.retraction((1.0, 2.0, 3.0))
    analytic = retraction.pull_back(model, evaluate(objective, model).gradient)
    numeric = derivative(
        lambda step: evaluate(objective, moved(retraction, model, step)).cost, model
    )
    assert np.allclose(analytic, numeric, rtol=1e-5, atol=1e-6 * np.abs(numeric).max())


@pytest.mark.parametrize("lens", LENSES)
def test_the_metric_is_the_hessian_where_the_fit_is_exact(pose_any_way, lens):
    scene = cloud(12, noise=0, camera=make_camera(lens, skew=2))
    posed = pose_any_way(scene)
    objective, model = posed.objective(), posed.model(scene.truth)
    hessian = gauss_newton_hessian(objective, model, True)
    retraction = posed.problem.retraction(best_pivot(model, hessian))
    metric = gauss_newton_chart(retraction, model, hessian, 0.0).metric

    def newton_step(step):
        there = moved(retraction, model, step)
        return np.array(
            velocity(metric, retraction.pull_back(there, evaluate(objective, there).gradient))
        )

    has_effect = np.diag(hessian) > 0  # Some lens models have no k1.
    found = derivative(newton_step, model)[has_effect][:, has_effect]
    assert np.allclose(found, np.eye(has_effect.sum()), atol=1e-5)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("lens", ["pinhole", "dist14", "fisheye"])
def test_the_compiled_cost_is_the_loss_of_real_pixel_errors(lens, loss):
    scene = cloud(37, noise=2, camera=make_camera(lens, skew=2))
    errors = ((scene.camera.project(scene.truth.apply(scene.points3d)) - scene.points2d) ** 2).sum(
        1
    )
    result = refine_pose(*scene.args, scene.truth, loss=loss, loss_scale_px=1.5, record=True)
    assert result.history[0] == pytest.approx(np.sqrt(RHO[loss](errors).mean()), rel=1e-10)


def test_a_point_behind_the_camera_costs_but_does_not_pull(pose_alone):
    scene = cloud(12)
    behind = scene.truth.inverse().apply([[0.1, 0.2, -3.0]])
    more = replace(
        scene, points3d=np.r_[scene.points3d, behind], points2d=np.r_[scene.points2d, [[9, 9]]]
    )
    model = pose_alone(scene).model(scene.truth)
    without, with_it = (evaluate(pose_alone(s).objective(), model) for s in (scene, more))
    assert with_it.cost > without.cost + 1e5
    assert with_it[1:] == without[1:]


def test_the_vectorisable_logarithm_is_accurate():
    values = np.r_[0, np.geomspace(1e-20, 1e60, 500), np.linspace(0, 3, 500)]
    assert np.allclose([log1p(x) for x in values], np.log1p(values), rtol=2e-15, atol=0)


@pytest.mark.parametrize("lens", ["pinhole", "dist5"])
def test_the_generated_code_is_vectorised_and_does_not_allocate(
    pose_any_way, monkeypatch, tmp_path, lens
):
    monkeypatch.setenv("POSEVI_CACHE", str(tmp_path))  # code that is loaded cannot be inspected

    @compiled
    def passes(objective, model, errors):
        errors_at(objective, model, errors)
        return evaluate(objective, model), gauss_newton_hessian(objective, model, True)

    scene = cloud(8, camera=make_camera(lens))
    posed = pose_any_way(scene)
    passes(posed.objective(), posed.model(scene.truth), np.empty(8))
    (code,) = passes.inspect_llvm().values()
    assert len(re.findall(r"^vector\.body[\w.]*:", code, re.MULTILINE)) >= 3 + 2 + 1
    assert "NRT_MemInfo_alloc" not in code
