"""What the loops of this package ask of a problem.

The unknown is a `Model`: a rigid transform, and any number of extra parameters. The data are 3D
points with their pixels. A problem says how a transformed point becomes a pixel (its cameras), how
a step changes the model (its retraction), and which models fit a minimal sample.

A problem is a named tuple whose methods are `jitable`. Every loop is compiled for its class.
"""

from typing import Any, NamedTuple, Protocol

from posevi.geometry import Array
from posevi.geometry.small import Mat3, Vec3, add, apply, mat3, vec3
from posevi.geometry.vectors import Vector
from posevi.runtime.compiling import jitable
from posevi.runtime.unrolling import unrolled

# A flat model holds the rotation row by row, the translation, and then two extra parameters.
POSE_WIDTH, MODEL_WIDTH = 12, 14
MAX_SOLUTIONS = 8  # The most models that one minimal sample can have.

Sample = tuple[int, int, int]  # The indices of three different correspondences.
Projection = tuple[bool, float, float, Vector, Vector]


class Model(NamedTuple):
    rotation: Mat3
    translation: Vec3
    extra: Vector  # At most two parameters. They are dimensionless, and zero at the start.


class ProblemCamera(Protocol):
    """One of a problem's cameras, at one value of the model's extra parameters."""

    def is_vectorised(self) -> bool:
        """Whether `project` has a form for this lens that the compiler can vectorise."""

    def project(self, vectorised: bool, point: Vec3) -> Projection:
        """Whether a transformed point is visible, its pixel ``u`` and ``v``, and their gradients.

        A gradient has the derivatives with respect to the point, and then to the extra parameters.
        It is zero for an invisible point. ``vectorised`` is the result of `is_vectorised`, passed
        separately so that a loop can be compiled for a constant.
        """

    def ray(self, u: float, v: float) -> Vec3:
        """The unit direction seen at a pixel, in the frame of the transformed points."""

    def centre(self) -> Vec3:
        """The origin of the rays."""

    def focal_length(self) -> float: ...

    def principal_point(self) -> tuple[float, float]: ...


class Retraction(Protocol):
    """Local coordinates of the model. `posevi.estimation.chart` has the usual ones."""

    def move(self, model: Model, turn: Mat3, step: Vector) -> Model:
        """The model after a step. ``turn`` is the rotation that its first three entries make."""

    def pull_back(self, model: Model, gradient: Vector) -> Vector:
        """A gradient from `posevi.estimation.objective`, expressed in the coordinates of a step."""


class Problem(Protocol):
    def retraction(self, pivot: Vec3) -> Retraction:
        """Coordinates in which a step rotates the points about ``pivot``."""

    def camera(self, rows: Array, first: int, end: int, model: Model) -> tuple[ProblemCamera, int]:
        """The camera of correspondence ``first``, and the end of the run that shares this camera.

        The run does not go beyond ``end``.
        """

    def solve_minimal(
        self, rows: Array, sample: Sample, draw: int, inexact: bool, models: Array
    ) -> int:
        """Write the models that fit a sample into the rows of ``models``; return their number.

        ``draw`` counts the samples. If ``inexact``, models that only nearly fit are wanted too.
        """

    def with_extra_of(self, model: Model) -> "Problem":
        """The same problem, but its minimal solver takes the extra parameters from ``model``."""

    def success_rate(self) -> float:
        """The share of outlier-free samples that give a model near the true one."""

    def solver_error(self) -> float:
        """How far such a model may miss exact inliers, as a share of the pixels' spread."""

    def max_draws(self, points: int, inliers: int) -> float:
        """The number of samples after which RANSAC stops looking for more than ``inliers``."""

    def unknowns(self) -> int:
        """The number of parameters that are free."""

    def prior_weights(self) -> Vector:
        """For each extra parameter, the inverse variance of a prior with a mean of zero."""

    def focal_length(self, model: Model) -> float:
        """The pixels per radian, by which the thresholds are scaled."""

    def row_count(self) -> int:
        """How many rows of `posevi.estimation.correspondences` this problem uses."""


@unrolled
def transform(model: Model, point: Vec3) -> Vec3:
    return add(apply(model.rotation, point), model.translation)


@jitable
def initial_model(problem: Problem, rotation: Mat3, translation: Vec3) -> Model:
    return Model(rotation, translation, _first(problem.prior_weights(), (0.0, 0.0)))


@jitable
def read_model(problem: Problem, flat: Array) -> Model:
    extra = _first(problem.prior_weights(), (flat[POSE_WIDTH], flat[POSE_WIDTH + 1]))
    return Model(mat3(flat, 0), vec3(flat, 9), extra)


@jitable
def write_model(flat: Array, model: Model) -> None:
    write_pose(flat, model.rotation, model.translation)
    flat[POSE_WIDTH], flat[POSE_WIDTH + 1] = _padded(model.extra)


@jitable
def write_pose(flat: Array, rotation: Mat3, translation: Vec3) -> None:
    for i in range(3):
        flat[9 + i] = translation[i]
        for j in range(3):
            flat[3 * i + j] = rotation[i][j]


@unrolled
def _first(like: Vector, values: Vector) -> Vector:
    return values[: len(like)]


@unrolled
def _padded(extra: Vector) -> Any:
    return (*extra, 0.0, 0.0)[:2]
