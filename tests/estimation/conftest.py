"""Each kind of problem, in a form that tests can both solve and call as plain Python."""

from dataclasses import dataclass

import numpy as np
import pytest

from posevi import Pose
from posevi.estimation.correspondences import Objective, find_centre, load
from posevi.estimation.losses import LOSSES
from posevi.estimation.method import COST
from posevi.estimation.problem import initial_model
from posevi.geometry.lenses import PINHOLE
from posevi.geometry.small import mat3, vec3
from posevi.pnp import focal, rig
from posevi.pnp.api import pose_kernel
from posevi.pnp.kernel import run_kernel
from posevi.pnp.lens_problem import pose_and_lens
from posevi.pnp.pose_problem import distorted_pose, pinhole_pose
from posevi.pnp.rig_problem import rig_pose
from posevi.pnp.settings import pack_settings
from tests.scenes import random_pose


@dataclass
class Posed:
    """A scene, posed as one kind of problem whose true model is the scene's pose."""

    kernel: object
    parameters: np.ndarray
    problem: tuple
    points3d: np.ndarray
    points2d: np.ndarray
    seen_by: np.ndarray | None = None

    def model(self, pose, extra=None):
        model = initial_model(self.problem, mat3(pose._flat, 0), vec3(pose._flat, 9))
        return model if extra is None else model._replace(extra=extra[: len(model.extra)])

    def objective(self, loss="squared", weights=None, centred=False):
        n = len(self.points3d)
        more = [np.ones(n) if weights is None else weights]
        more += [] if self.seen_by is None else [self.seen_by]
        rows = np.empty((self.problem.row_count(), n))
        centre = find_centre(self.points3d) if centred else (0.0, 0.0, 0.0)
        assert load(rows, self.points3d, self.points2d, np.array(more), centre)
        focal_px = self.problem.focal_length(self.model(Pose.identity()))
        return Objective(self.problem, rows, n, focal_px, LOSSES.index(loss), 1.5)

    def trace(self, start, solver, steps=None):
        """The steps of the compiled descent. Their models are for the centred points."""
        settings = pack_settings(solver, "squared", 1.0, steps, None, None, None, 0, True)
        points = self.points3d, self.points2d
        _, _, trace = run_kernel(
            self.kernel, self.parameters, *points, None, settings, start, True, self.seen_by
        )
        return trace[: np.argmax(np.isnan(trace[:, COST]))]


def as_pose(scene):
    kernel, lens = pose_kernel(scene.camera)
    make = pinhole_pose if lens[0] == PINHOLE else distorted_pose
    return Posed(kernel, lens, make(lens), *scene.args[:2])


def as_pose_and_lens(scene):
    parameters = np.append(scene.camera._packed, True)
    return Posed(focal._KERNEL, parameters, pose_and_lens(parameters), *scene.args[:2])


def as_rig(scene):
    """Three cameras, each of which sees a third of the scene's pixels."""
    mounts = [Pose.identity(), *(random_pose(np.random.default_rng(i), None, 0.5) for i in (1, 2))]
    seen_by = np.arange(len(scene.points3d)) * 3 // len(scene.points3d)
    moves = [(mount @ scene.truth).inverse() @ scene.truth for mount in mounts]
    points = np.array([moves[i].apply(p) for i, p in zip(seen_by, scene.points3d, strict=True)])
    table = rig._camera_table([scene.camera] * 3, mounts)
    return Posed(rig._KERNEL, table, rig_pose(table), points, scene.points2d, seen_by)


@pytest.fixture(params=[as_pose, as_pose_and_lens, as_rig])
def pose_any_way(request):
    return request.param


@pytest.fixture
def pose_alone():
    return as_pose
