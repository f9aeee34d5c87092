"""What must hold for every lens model."""

import numpy as np
import pytest

from posevi.geometry import Camera, lenses
from scripts.tools.printed import published_radius
from tests.scenes import LENSES, make_camera

IN_FRONT = np.random.default_rng(0).uniform([-3, -2, 4], [3, 2, 9], (50, 3))
IN_FRONT[0, :2] = 0
BEYOND_90 = np.array([[3, 1, -0.2], [-2, 2, -0.5], [0, -4, -0.01]])
STEPS = 1e-6 * np.eye(3)


def lens_and_points(name):
    lens = lenses.unpack(make_camera(name, skew=3)._packed)
    return lens, np.r_[IN_FRONT, BEYOND_90] if lens.kind == lenses.WIDE else IN_FRONT


def test_every_model_is_among_the_test_lenses():
    assert {make_camera(name).model for name in LENSES} == set(lenses.MODELS)


@pytest.mark.parametrize("name", LENSES)
def test_jacobians_agree_with_finite_differences(name):
    lens, points = lens_and_points(name)

    def pixels(shift=0.0, change=(0.0, 0.0, 0.0)):
        changed = lenses.with_intrinsics(lens, np.exp(change[0]), *change[1:])
        return lenses.project_array(changed, points + shift)

    by_point = np.stack([pixels(shift=e) - pixels(shift=-e) for e in STEPS], axis=2) / 2e-6
    by_lens = np.stack([pixels(change=e) - pixels(change=-e) for e in STEPS], axis=2) / 2e-6
    for kind in {lens.kind, max(lens.kind, lenses.DISTORTED)}:
        for i, point in enumerate(points):
            seen, u, v, *gradients = lenses.project(lens, kind, *point)
            assert seen and np.allclose((u, v), pixels()[i], rtol=0, atol=1e-9)
            assert np.allclose(gradients, by_point[i], atol=1e-4)
            analytic = lenses.intrinsics_jacobian(lens, kind, *point, u, v)
            assert np.allclose(analytic, by_lens[i], atol=1e-4)


@pytest.mark.parametrize("name", LENSES)
def test_a_point_that_is_not_seen_has_zero_derivatives(name):
    lens, behind = lens_and_points(name)[0], (0.0, 0.0, -1.0)
    seen, u, v, *gradients = lenses.project(lens, lens.kind, *behind)
    assert not seen and np.allclose((u, v), lenses.principal_point(lens))
    assert not np.any(gradients)
    assert not np.any(lenses.intrinsics_jacobian(lens, lens.kind, *behind, u, v))


@pytest.mark.parametrize("name", LENSES)
def test_rays_invert_the_projection(name):
    camera, points = make_camera(name, skew=3), lens_and_points(name)[1]
    directions = points / np.linalg.norm(points, axis=1, keepdims=True)
    assert np.allclose(camera.rays(camera.project(points)), directions, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", LENSES)
def test_the_focal_length_is_the_magnification_at_the_centre(name):
    lens = lens_and_points(name)[0]
    pixels = lenses.project_array(lens, np.array([[-1e-6, 0, 1], [1e-6, 0, 1]]))
    expected = (pixels[1, 0] - pixels[0, 0]) / 2e-6
    assert lenses.focal_length(lens) == pytest.approx(expected, rel=1e-6)


ALPHAS = (0, 0.3, 0.5, 0.6, 0.9, 1)
UNIFIED = [("double_sphere", (xi, alpha)) for xi in (-0.6, 0, 0.4, 1, 1.8) for alpha in ALPHAS]
UNIFIED += [("eucm", (alpha, beta)) for alpha in ALPHAS for beta in (0.4, 1, 2.5)]


@pytest.mark.parametrize(("model", "parameters"), UNIFIED, ids=str)
def test_a_unified_model_is_valid_for_as_long_as_its_published_radius_grows(model, parameters):
    camera, angles = Camera.from_opencv(np.eye(3), parameters, model), np.linspace(0, np.pi, 3600)
    rays = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    with np.errstate(all="ignore"):
        expected = published_radius(camera, angles)
        growing = np.logical_and.accumulate(np.diff(expected, prepend=-1) > 0)
    pixels = camera.project(3 * rays)
    seen = np.isfinite(pixels[:, 0])
    assert np.allclose(pixels[seen, 0], expected[seen])
    assert np.degrees(angles[seen].max()) == pytest.approx(
        min(np.degrees(angles[growing].max()), 179), abs=0.21
    )
    assert np.allclose(camera.rays(pixels[seen]), rays[seen], atol=1e-7)

    # Any other pixel has no ray, or one that projects back onto it.
    others = np.geomspace(0.01, 1e4, 300)[:, None] * (0.6, -0.8)
    found = camera.rays(others)
    has_ray = np.isfinite(found).all(axis=1)
    assert np.allclose(camera.project(found[has_ray]), others[has_ray], rtol=1e-6)
    assert has_ray[np.hypot(*others.T) < expected[seen].max()].all()
