import numpy as np
import pytest

from posevi import Camera
from posevi.locating.location import Query
from posevi.locating.model.describing import DescribedPoints
from posevi.locating.model.point_errors import SAMPLES
from posevi.locating.model.solving import MIN_INLIERS, MIN_TRUSTED_INLIERS, locate_among
from posevi.vision.sift import SiftFeatures

CAMERA = Camera.from_opencv([[500, 0, 320], [0, 500, 240], [0, 0, 1]])


def locate_with(distinct, repeated, copies=1, k1=0.0, estimate_focal=False):
    """Points with a look of their own, and look-alikes that only a pose can tell apart."""
    rng = np.random.default_rng(0)
    count = distinct + repeated
    points3d = rng.uniform([-2, -1.5, 4], [2, 1.5, 8], (count, 3))
    looks = rng.random((distinct + 1, 128)) ** 4
    looks = (512 * looks / np.linalg.norm(looks, axis=1, keepdims=True)).astype(np.uint8)
    descriptors = looks[np.minimum(np.arange(count), distinct)]
    pixels = Camera.from_opencv(CAMERA.K, [k1, 0, 0, 0]).project(points3d) + rng.normal(
        0, 0.3, (count, 2)
    )
    features = SiftFeatures(pixels, np.full(count, 3.0), descriptors, 1.0)
    errors = np.zeros((count, 3, SAMPLES), np.float32)
    view = DescribedPoints(points3d, descriptors, np.ones(count, bool), errors)
    query = Query(np.zeros((480, 640), np.uint8), CAMERA, estimate_focal)
    return locate_among(query, features, [view] * copies)


def test_guided_matches_join_the_fit_but_do_not_add_to_the_confidence():
    plain, guided = locate_with(30, 0), locate_with(30, 300)
    assert plain.ok and guided.ok
    assert guided.inliers.sum() > 300
    assert guided.rotation_sd_deg > 0.5 * plain.rotation_sd_deg


def test_neither_guided_nor_repeated_matches_prove_the_place():
    assert locate_with(MIN_TRUSTED_INLIERS, 300).ok
    assert locate_with(MIN_INLIERS, 300).status == "poorly_constrained"
    assert locate_with(MIN_INLIERS - 1, 300, copies=5).status == "not_found"


@pytest.mark.parametrize("k1", [0, -0.15])
def test_an_unknown_lens_gets_a_distortion_only_if_it_has_one(k1):
    location = locate_with(300, 0, k1=k1, estimate_focal=True)
    assert location.ok
    assert location.camera.K[0, 0] == pytest.approx(500, rel=0.003)
    assert location.camera.dist.sum() == pytest.approx(k1, abs=0.01)
    assert bool(location.notes) == bool(k1)
