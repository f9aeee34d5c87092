"""Small generated bundles, and the calls on them that the tests share."""

import numpy as np

from posevi import Camera, Pose, adjust
from posevi.bundle import solve
from scripts.benchmarks.bundle_scenes import FOCAL, chain, film_track, object_scan

CAMERA = Camera.from_opencv(np.diag([FOCAL, FOCAL, 1.0]))

SHAPES = {
    "few views": lambda **options: object_scan(5, 60, 4, **options),
    "few points": lambda **options: film_track(40, 13, **options),
    "chain": lambda **options: chain(30, 400, 5, **options),
}


def poses_of(scene):
    return [Pose(*pose) for pose in zip(scene.rotations, scene.translations, strict=True)]


def centres_of(result):
    return np.array([pose.inverse().translation for pose in result.cam_from_world])


def adjusted(scene, cameras=CAMERA, **options):
    seen = {"view": scene.view, "point": scene.point, "points2d": scene.points2d}
    return adjust(poses_of(scene), scene.points3d, cameras, **(seen | options))


def exact(scene, cameras=CAMERA):
    """``scene`` with exact observations, so that it is its own ground truth."""
    seen, pixels = scene.in_cameras(), np.empty_like(scene.points2d)
    for view in range(len(scene.centres)):
        camera = cameras if isinstance(cameras, Camera) else cameras[view]
        pixels[scene.view == view] = camera.project(seen[scene.view == view])
    return scene._replace(points2d=pixels)


def perturbed(scene, size=0.02, keep=()):
    rng = np.random.default_rng(1)
    centres = scene.centres + rng.normal(0, size, scene.centres.shape)
    centres[list(keep)] = scene.centres[list(keep)]
    points = scene.points3d + rng.normal(0, size, scene.points3d.shape)
    return scene._replace(centres=centres, points3d=points)


def problem_of(monkeypatch, scene, **options):
    """The `BundleProblem` that `adjust` lays out."""
    made, real = [], solve.BundleProblem
    monkeypatch.setattr(
        solve, "BundleProblem", lambda *given: made.append(real(*given)) or real(*given)
    )
    adjusted(scene, max_iterations=0, **options)
    return made[0]
