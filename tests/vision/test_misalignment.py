import numpy as np
import pytest

from posevi import Pose
from posevi.vision.landmarks import ISOTROPIC, LandmarkMatches, Landmarks
from posevi.vision.misalignment import Misalignment
from posevi.vision.stereo import disparity_at_1_m
from tests import corridor
from tests.corridor import CAMERA, HEIGHT, WIDTH

RIG, COUNT = corridor.rig(), 300
FORWARDS = Pose.from_opencv((0, 0.01, 0), (0, 0, -1))


def learn(offset_px, edge_px, motion, steps):
    """From noisy matches, a tenth of them wrong, of a rig that loses this much disparity."""
    estimate, rng, unit = Misalignment(), np.random.default_rng(0), disparity_at_1_m(RIG)
    for _ in range(steps):
        pixels, depth = rng.uniform(0, (WIDTH, HEIGHT), (COUNT, 2)), rng.uniform(5, 50, COUNT)
        seen = CAMERA.project(motion.apply(CAMERA.unproject(pixels) * depth[:, None]))
        seen += rng.normal(size=(COUNT, 2)) * np.where(np.arange(COUNT) % 10, 0.1, 8)[:, None]
        lost = offset_px + edge_px * (pixels[:, 0] / 358 - 1) ** 4 + rng.normal(0, 0.1, COUNT)
        zeros, variance = np.zeros((COUNT, 2)), np.full(COUNT, 0.01)
        landmarks = Landmarks(
            np.arange(COUNT),
            pixels,
            1 / depth - lost / unit,
            zeros,
            variance / unit**2,
            zeros[:, 0],
        )
        matches = LandmarkMatches(
            estimate.correct(landmarks, RIG), seen, np.outer(variance, ISOTROPIC)
        )
        estimate = estimate.updated(matches, motion, RIG)
    return estimate


@pytest.mark.parametrize("true", [(0, 0), (1.3, 0), (-0.8, 1.5)])
def test_the_estimate_lies_within_its_uncertainty(true):
    estimate = learn(*true, FORWARDS, steps=10)
    assert (np.abs(estimate.disparity_px - true) < 2 * estimate.sd_px).all()
    assert estimate.sd_px[0] < 0.1
    assert estimate.is_significant == any(true)


def test_more_steps_narrow_the_uncertainty():
    assert learn(1, 0, FORWARDS, 30).sd_px[0] < learn(1, 0, FORWARDS, 5).sd_px[0] / 2


@pytest.mark.parametrize("turn", [0, 0.05])
def test_standing_or_turning_on_the_spot_holds_the_calibration(turn):
    estimate = learn(1.3, 0, Pose.from_opencv((0, turn, 0), (0, 0, 1e-3)), steps=3)
    assert estimate.steps == 0
    assert not estimate.disparity_px.any()
