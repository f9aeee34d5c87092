"""The stated uncertainty against the true errors, over many noisy reconstructions of one scene."""

from dataclasses import replace

import numpy as np
import pytest

from posevi import Camera, Pose, adjust
from posevi.formats.colmap_models import read_model
from posevi.formats.colmap_writing import write_new_model
from posevi.locating.location import Query
from posevi.locating.model.matching import PointMatches
from posevi.locating.model.point_errors import sample_point_errors
from posevi.locating.model.uncertainty import POSE, WITH_FOCAL, with_model_uncertainty
from posevi.locating.rigs import located_in_model

pycolmap = pytest.importorskip("pycolmap")

CAMERA = Camera.from_opencv([[600, 0, 319.5], [0, 600, 239.5], [0, 0, 1]])
POINTS = np.random.default_rng(0).uniform([-2, -1.5, 5], [2, 1.5, 8], (300, 3))
TURNING = [
    Pose.from_opencv([0.1 * y, -0.1 * x, 0], [x, y, 0]).inverse()
    for x, y in ((-1, 0), (0, 0.5), (1, 0), (0, -0.5))
]
TRUTH = Pose.from_opencv([0, -0.5, 0], [3.5, 0, 0]).inverse()


def reconstruct(folder, poses, rng, refine=("focal",), noise_px=0.5):
    """A model from noisy observations, aligned with the true points."""
    view, point = np.divmod(np.arange(len(poses) * len(POINTS)), len(POINTS))
    pixels = np.vstack([CAMERA.project(pose.apply(POINTS)) for pose in poses])
    rows = {"view": view, "point": point, "points2d": rng.normal(pixels, noise_px)}
    found = adjust(poses, POINTS, CAMERA, refine=refine, **rows)
    views = {"cameras": found.cameras, "cam_from_world": found.cam_from_world, "sizes": (640, 480)}
    write_new_model(folder, names=list("abcd"), points3d=found.points3d, **views, **rows)
    reconstruction = pycolmap.Reconstruction(folder)
    reconstruction.transform(pycolmap.estimate_sim3d(found.points3d, POINTS))
    reconstruction.write(folder)
    return read_model(folder)


def locate(points3d, errors, rng, unknowns=POSE, camera=CAMERA):
    """The location without and with the model's uncertainty."""
    pixels = rng.normal(camera.project(TRUTH.apply(POINTS)), 0.3)
    query = Query(np.zeros((480, 640), np.uint8), CAMERA, unknowns != POSE)
    plain = query.solve(points3d, pixels, threshold_px=50, loss="cauchy", loss_scale_px=5)
    matches = PointMatches(points3d, pixels, np.ones(len(pixels)), errors)
    return plain, with_model_uncertainty(plain, matches, 5, unknowns)


def in_deviations(location):
    error = location.cam_from_world @ TRUTH.inverse()
    return (
        np.linalg.norm(error.translation) / location.position_sd,
        error.angle_deg / location.rotation_sd_deg,
    )


def test_the_stated_uncertainty_is_the_true_one(tmp_path):
    rng, ratios = np.random.default_rng(0), []
    errors = sample_point_errors(reconstruct(tmp_path, TURNING, rng))
    for _ in range(25):
        model = reconstruct(tmp_path, TURNING, rng)
        ratios.append(list(map(in_deviations, locate(model.points3d, errors, rng))))
    without, full = np.sqrt(np.mean(np.square(ratios), axis=0))
    assert without[0] > 2
    assert (full > 0.5).all() and (full < 1.5).all()


def test_a_distortion_that_was_not_estimated_widens_it():
    rng, lens = np.random.default_rng(0), Camera.from_opencv(CAMERA.K, [-0.1, 0, 0, 0])
    plain, full = locate(POINTS, np.zeros((300, 3, 16), np.float32), rng, WITH_FOCAL, lens)
    assert in_deviations(plain)[0] > 3 and in_deviations(full)[0] < 2
    assert abs(full.camera.K[0, 0] - 600) < 2 * full.focal_sd_px


def test_a_focal_length_that_the_model_cannot_determine_is_taken_as_calibrated(tmp_path):
    rng, sliding = np.random.default_rng(0), [Pose(np.eye(3), [x, 0, 0]) for x in (-1, 0, 1, 2)]
    model = reconstruct(tmp_path, sliding, rng, refine=())
    location = locate(model.points3d, sample_point_errors(model), rng)[1]
    assert location.ok and location.position_sd < 0.03 and in_deviations(location)[0] < 3


def test_a_very_uncertain_model_is_not_trusted_and_a_rig_does_not_average_it_away():
    rng = np.random.default_rng(0)
    stretched = rng.normal(size=16) * ((POINTS - POINTS.mean(axis=0)) * [0, 0, 1])[..., None]
    assert locate(POINTS, stretched, rng)[1].status == "poorly_constrained"
    plain, row = locate(POINTS, 0.02 * stretched, rng)
    first, _ = located_in_model([row, replace(row)], [Pose.identity()] * 2, 0)
    assert first.ok and first.position_sd >= row.position_sd > 5 * plain.position_sd
