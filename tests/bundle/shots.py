"""Small generated bundles, and the calls on them that the tests share."""

import numpy as np

from posevi import Camera, Pose, adjust
from posevi.bundle import rounds
from scripts.benchmarks.bundle_scenes import FOCAL, chain, film_track, object_scan

CAMERA = Camera.from_opencv(np.diag([FOCAL, FOCAL, 1.0]))

SHAPES = {
    "few views": lambda **options: object_scan(5, 60, 4, **options),
    "few points": lambda **options: film_track(40, 13, **options),
    "chain": lambda **options: chain(30, 400, 5, **options),
}


def poses_of(shot):
    return [Pose(*pose) for pose in zip(shot.rotations, shot.translations, strict=True)]


def centres_of(result):
    return np.array([pose.inverse().translation for pose in result.cam_from_world])


def adjusted(shot, cameras=CAMERA, **options):
    seen = {"view": shot.view, "point": shot.point, "points2d": shot.points2d}
    return adjust(poses_of(shot), shot.points3d, cameras, **(seen | options))


def exact(shot, cameras=CAMERA):
    """``shot`` as the truth: with the pixels that it would give."""
    seen, pixels = shot.in_cameras(), np.empty_like(shot.points2d)
    for view in range(len(shot.centres)):
        camera = cameras if isinstance(cameras, Camera) else cameras[view]
        pixels[shot.view == view] = camera.project(seen[shot.view == view])
    return shot._replace(points2d=pixels)


def shaken(shot, size=0.02, keep=()):
    rng = np.random.default_rng(1)
    centres = shot.centres + rng.normal(0, size, shot.centres.shape)
    centres[list(keep)] = shot.centres[list(keep)]
    points = shot.points3d + rng.normal(0, size, shot.points3d.shape)
    return shot._replace(centres=centres, points3d=points)


def problem_of(monkeypatch, shot, **options):
    """The `BundleProblem` that `adjust` lays out."""
    made, real = [], rounds.BundleProblem
    monkeypatch.setattr(
        rounds, "BundleProblem", lambda *given: made.append(real(*given)) or real(*given)
    )
    adjusted(shot, max_iterations=0, **options)
    return made[0]
