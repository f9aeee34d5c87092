import re
from dataclasses import replace

import numpy as np
import pytest

from posevi import refine_pose
from posevi.estimation.chart import (
    advance,
    curvature_chart,
    identity_chart,
    left_gradient,
    raise_index,
)
from posevi.estimation.correspondences import read_motion
from posevi.estimation.losses import log1p
from posevi.estimation.objective import evaluate, measure_curvature, squared_errors
from posevi.geometry.small import rotation_from_vector
from posevi.pnp import LOSSES
from posevi.runtime.compiling import compiled
from tests.scenes import LENSES, cloud, make_camera

RHO = {
    "squared": lambda s: s,
    "huber": lambda s: np.where(s < 1.5**2, s, 3 * np.sqrt(s) - 1.5**2),
    "cauchy": lambda s: 1.5**2 * np.log1p(s / 1.5**2),
}


def moved(chart, motion, step):
    return advance(chart, motion, rotation_from_vector(tuple(step[:3])), tuple(step[3:]))


def derivative(function):
    return np.array([(function(e) - function(-e)) / 2e-6 for e in 1e-6 * np.eye(6)])


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("lens", LENSES)
def test_left_gradient_agrees_with_finite_differences(problem_of, lens, loss):
    scene = cloud(12, camera=make_camera(lens, skew=2))
    problem = problem_of(scene, loss, weights=np.linspace(0.5, 1.5, 12))
    motion, chart = read_motion(scene.start(0.2, 0.01)._flat), identity_chart((1.0, 2.0, 3.0), 1.0)
    analytic = np.ravel(left_gradient(chart, motion, evaluate(problem, motion)))
    numeric = derivative(lambda step: evaluate(problem, moved(chart, motion, step)).cost)
    assert np.allclose(analytic, numeric, rtol=1e-5, atol=1e-6 * np.abs(numeric).max())


@pytest.mark.parametrize("lens", LENSES)
def test_the_metric_is_the_hessian_where_the_fit_is_exact(problem_of, lens):
    scene = cloud(12, noise=0, camera=make_camera(lens, skew=2))
    problem, motion = problem_of(scene), read_motion(scene.truth._flat)
    chart = curvature_chart(measure_curvature(problem, motion, True), motion, 0.0)

    def newton_step(step):
        there = moved(chart, motion, step)
        return np.ravel(
            raise_index(chart.metric, left_gradient(chart, there, evaluate(problem, there)))
        )

    assert np.allclose(derivative(newton_step), np.eye(6), atol=1e-5)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("lens", ["pinhole", "dist14", "fisheye"])
def test_the_compiled_cost_is_the_loss_of_real_pixel_errors(lens, loss):
    scene = cloud(37, noise=2, camera=make_camera(lens, skew=2))
    errors = ((scene.camera.project(scene.truth.apply(scene.points3d)) - scene.points2d) ** 2).sum(
        1
    )
    result = refine_pose(*scene.args, scene.truth, loss=loss, loss_scale_px=1.5, record=True)
    assert result.history[0] == pytest.approx(np.sqrt(RHO[loss](errors).mean()), rel=1e-10)


def test_a_point_behind_the_camera_costs_but_does_not_pull(problem_of):
    scene = cloud(12)
    behind = scene.truth.inverse().apply([[0.1, 0.2, -3.0]])
    more = replace(
        scene, points3d=np.r_[scene.points3d, behind], points2d=np.r_[scene.points2d, [[9, 9]]]
    )
    motion = read_motion(scene.truth._flat)
    without, with_it = (evaluate(problem_of(s), motion) for s in (scene, more))
    assert with_it.cost > without.cost + 1e5
    assert with_it[1:] == without[1:]


def test_the_vectorisable_logarithm_is_accurate():
    values = np.r_[0, np.geomspace(1e-20, 1e60, 500), np.linspace(0, 3, 500)]
    assert np.allclose([log1p(x) for x in values], np.log1p(values), rtol=2e-15, atol=0)


@pytest.mark.parametrize("lens", ["pinhole", "dist5"])
def test_the_generated_code_is_vectorised_and_does_not_allocate(
    problem_of, monkeypatch, tmp_path, lens
):
    monkeypatch.setenv("POSEVI_CACHE", str(tmp_path))  # code that is loaded cannot be inspected

    @compiled
    def passes(problem, motion, errors):
        squared_errors(problem, 0, motion, errors)
        return evaluate(problem, motion), measure_curvature(problem, motion, True)

    scene = cloud(8, camera=make_camera(lens))
    passes(problem_of(scene), read_motion(scene.truth._flat), np.empty(8))
    (code,) = passes.inspect_llvm().values()
    assert len(re.findall(r"^vector\.body[\w.]*:", code, re.MULTILINE)) >= 3 + 2 + 1
    assert "NRT_MemInfo_alloc" not in code
