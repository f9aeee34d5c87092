"""Each rule of the descent, on a scene that needs it. The scene is also solved without the rule."""

import math

import numpy as np
import pytest

from posevi import Camera
from posevi.bundle import integrator, inverse_depths
from posevi.bundle.metric.kinetic import KineticMetric
from scripts.benchmarks.bundle_scenes import FOCAL, chain, film_track, object_scan
from tests.bundle.scenes import SHAPES, adjusted, exact, perturbed

WRONG_FOCAL = Camera.from_opencv(np.diag([1.05 * FOCAL, 1.05 * FOCAL, 1.0]))


@pytest.fixture
def steps_with_and_without(monkeypatch):
    def count(scene, rule, **options):
        """``rule`` is a module, one of its names, and the value that disables the rule."""
        result = adjusted(scene, max_iterations=100, **options)
        assert result.ok
        monkeypatch.setattr(*rule)
        return result.iterations, adjusted(scene, max_iterations=100, **options).iterations

    return count


def test_a_start_with_rotations_ten_degrees_off_needs_damping(monkeypatch):
    scene = object_scan(8, 300, 4, noise=0.1, seed=2)
    result = adjusted(scene)
    assert result.ok and result.iterations < 40 and result.rms_px < 0.55
    monkeypatch.setattr(integrator, "update_damping", lambda damping, gain_ratio: 0.0)
    assert adjusted(scene).rms_px > 1.0


def test_a_drive_with_a_wrong_focal_length_needs_uphill_steps(steps_with_and_without):
    """In forward motion, the focal length and the depths form a curved valley of the cost."""
    rule, options = (integrator, "_MAX_UPHILL_CYCLES", 0), {"refine": ("focal", "k1")}
    steps, without = steps_with_and_without(
        chain(40, 600, 5, seed=2), rule, cameras=WRONG_FOCAL, **options
    )
    assert steps <= 10 and without > 50


def test_a_drive_with_little_parallax_needs_damped_depths(steps_with_and_without):
    def only_at_infinity(*arguments):
        return np.where(np.isinf(inverse_depths.depth_damping(*arguments)), np.inf, 0.0)

    rule, options = (integrator, "depth_damping", only_at_infinity), {"refine": ("focal", "k1")}
    steps, without = steps_with_and_without(
        chain(40, 600, 5, seed=9), rule, cameras=WRONG_FOCAL, **options
    )
    assert steps <= 10 < without


def test_a_point_that_starts_at_infinity_needs_the_minimum_damping(steps_with_and_without):
    scene = perturbed(exact(SHAPES["few points"](seed=1)))
    scene.points3d[3] *= 1e15
    steps, without = steps_with_and_without(scene, (integrator, "_MIN_DAMPING", 0.0))
    assert steps <= 6 < without


def test_a_point_that_starts_at_the_lens_needs_to_be_reset(steps_with_and_without):
    truth = exact(SHAPES["few views"](seed=1))
    scene, view = perturbed(truth), truth.view[truth.point == 0][0]
    scene.points3d[0] = scene.centres[view] + 1e-3 * (truth.points3d[0] - truth.centres[view])
    steps, without = steps_with_and_without(scene, (inverse_depths, "_DIVERGED_COST", math.inf))
    assert steps <= 15 and without > 30


@pytest.mark.parametrize("name", ["_LARGE_DECREASE", "_MIN_REMAINING_SLOPE"])
def test_a_film_track_needs_early_restarts(steps_with_and_without, name):
    steps, without = steps_with_and_without(film_track(500, 30), (integrator, name, 0.0))
    assert steps <= 3 < without


@pytest.mark.parametrize("full", [True, False])
def test_an_object_scan_saves_time_by_reusing_the_metric(monkeypatch, full):
    calls, factor = [], KineticMetric.factor
    monkeypatch.setattr(KineticMetric, "can_afford_full", lambda *_: full)
    monkeypatch.setattr(KineticMetric, "factor", lambda *given: calls.append(factor(*given)))
    result = adjusted(object_scan(30, 500, 6))
    assert result.ok and len(calls) < result.restarts + 1
