import numpy as np
import pytest

from posevi import Pose
from posevi.tracking.fitting import Fitter
from posevi.tracking.problem import INLIER_SIGMAS, MAX_NOISE_PX
from posevi.vision.landmarks import ISOTROPIC, LandmarkMatches, Landmarks
from tests.room import CAMERA, HEIGHT, WIDTH

MOTION, COUNT = Pose.from_opencv((0.01, -0.015, 0.005), (0.03, -0.01, 0.04)), 300


def scene(rng):
    """Landmarks with exact depths, and their exact pixels after the motion."""
    pixels, zeros = rng.uniform(0, (WIDTH, HEIGHT), (COUNT, 2)), np.zeros(COUNT)
    inverse_depth = 1 / rng.uniform(2, 6, COUNT)
    landmarks = Landmarks(np.arange(COUNT), pixels, inverse_depth, 0 * pixels, zeros, zeros)
    return landmarks, landmarks.project(CAMERA, MOTION)


def on_edges(angles, rng):
    """Matches that have slid several pixels along edges of these directions."""
    landmarks, pixels = scene(rng)
    x, y = along = np.array([np.cos(angles), np.sin(angles)])
    pixels += along.T * rng.normal(3, 3, (COUNT, 1)) + rng.normal(0, 0.1, (COUNT, 2))
    covariance = 1e3 * np.column_stack([x * x, x * y, y * y]) + 0.1**2 * ISOTROPIC
    return LandmarkMatches(landmarks, pixels, covariance)


@pytest.mark.parametrize("solver", ["elgvi", "lgvi", "lm"])
def test_patches_that_slide_along_edges_still_fix_the_pose(solver):
    rng = np.random.default_rng(0)
    matches = on_edges(rng.choice([0.3, 1.7], COUNT), rng)
    fit = Fitter(CAMERA, solver).refine(matches, Pose.identity(), 8.0)
    error = fit.cam_from_ref @ MOTION.inverse()
    assert fit.count == COUNT
    assert error.angle_deg < 3 * fit.rotation_sd_deg < 0.1
    assert np.linalg.norm(error.translation) < 3 * fit.position_sd < 0.01


def test_parallel_edges_leave_the_pose_uncertain():
    matches = on_edges(np.zeros(COUNT), np.random.default_rng(0))
    fit = Fitter(CAMERA).refine(matches, MOTION, 1.0)
    assert fit.position_sd / fit.depth > np.radians(0.3)


@pytest.mark.parametrize("noise_px", [0.3, 1.0, 12.0])
def test_the_noise_level_is_measured_but_the_threshold_is_bounded(noise_px):
    rng = np.random.default_rng(0)
    landmarks, pixels = scene(rng)
    noisy = pixels + rng.normal(0, noise_px, pixels.shape)
    matches = LandmarkMatches(landmarks, noisy, np.tile(0.01 * ISOTROPIC, (COUNT, 1)))
    fit = Fitter(CAMERA, noise_px=noise_px).refine(matches, MOTION, 1.0)
    errors = np.hypot(*(landmarks.project(CAMERA, fit.cam_from_ref) - noisy).T)
    assert fit.noise_px == pytest.approx(min(noise_px, MAX_NOISE_PX), rel=0.3)
    assert errors[fit.inliers].max() < 1.01 * INLIER_SIGMAS * MAX_NOISE_PX


def test_an_uncertain_depth_does_not_make_an_outlier():
    rng = np.random.default_rng(0)
    landmarks, pixels = scene(rng)
    landmarks.variance[::2] = 0.2**2
    landmarks.inverse_depth[::2] *= rng.uniform(0.5, 1.8, COUNT // 2)
    matches = LandmarkMatches(landmarks, pixels, np.tile(0.01 * ISOTROPIC, (COUNT, 1)))
    fit = Fitter(CAMERA).refine(matches, Pose.identity(), 8.0)
    assert fit.count == COUNT
    assert (fit.cam_from_ref @ MOTION.inverse()).angle_deg < 0.02
