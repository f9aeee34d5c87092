"""What `refine_pose` and `estimate_pose` return."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from posevi.estimation.losses import LOSSES
from posevi.estimation.method import COST
from posevi.estimation.problem import POSE_WIDTH
from posevi.geometry import Array, Camera, Mask, Pose, so3
from posevi.pnp.solve import REPORT
from posevi.pnp.status import Status, explain


class PoseResult:
    """A pose, whether to trust it, and how it was found. Check `ok` first."""

    camera: Camera | None = None
    """The camera that the pose belongs to: as given, or with the focal length that was found."""
    focal_sd_px = 0.0
    """The expected error of that focal length; 0 if it was given."""
    _doubt: tuple[Status, str] | None = None  # If set, this replaces the status and the message.

    def __init__(
        self,
        report: NDArray[np.void],
        inliers: Mask,
        trace: Array,
        solver: str,
        camera: Camera | None = None,
    ) -> None:
        self.camera = camera
        self._report, self._trace = report, trace
        self.inliers = inliers
        """(N,) booleans: the points that the pose fits."""
        self.solver = solver

    @property
    def cam_from_world(self) -> Pose:
        """The best pose found, also when `ok` is false. It is always finite."""
        return Pose._from_flat(self._report["model"][0, :POSE_WIDTH])

    @property
    def ok(self) -> bool:
        """Whether the fit is not chance, has no second solution, and has a sound covariance."""
        return self.status is Status.OK

    @property
    def status(self) -> Status:
        return (self._doubt or explain(self._count("status")))[0]

    @property
    def message(self) -> str:
        """The status in a sentence, with a remedy."""
        if self._doubt:
            return self._doubt[1]
        points, inliers = len(self.inliers), int(self.inliers.sum())
        return explain(self._count("status"))[1].format(
            points=points,
            inliers=inliers,
            outliers=points - inliers,
            population=self._count("population"),
            rms=self.rms_px,
            closeness=f" to {self.rms_px:.3g} px" if inliers else "",
            noise=self.noise_px,
            threshold=self.threshold_px,
            iterations=self.iterations,
        )

    @property
    def rms_px(self) -> float:
        """The root mean squared pixel distance of the inliers, unweighted; infinite without any."""
        return float(self._report["rms"][0])

    @property
    def threshold_px(self) -> float | None:
        """The largest error of an inlier, as given or as chosen; None if every point counts."""
        threshold = float(self._report["threshold"][0])
        return threshold if math.isfinite(threshold) else None

    @property
    def noise_px(self) -> float:
        """The standard deviation of a pixel coordinate, as stated or as found."""
        return float(self._report["noise"][0])

    @property
    def loss(self) -> str:
        """The loss that the pose minimises, as given or as chosen."""
        return LOSSES[self._count("loss")]

    @property
    def loss_scale_px(self) -> float:
        """The error from which that loss gives a point less weight, if it is a robust loss."""
        return float(self._report["loss_scale"][0])

    @property
    def alternatives(self) -> tuple[Pose, ...]:
        """Other poses that fit nearly as well, the best first."""
        models = self._report["other_models"][0, : self._count("others"), :POSE_WIDTH]
        return tuple(map(Pose._from_flat, models))

    @property
    def covariance(self) -> Array:
        """(6, 6), of ``(eta, delta)`` in ``R exp(hat(eta)), t + delta``.

        The noise level comes from the residuals, unless it was stated. Where the points leave it
        undefined, the diagonal is infinite.
        """
        covariance, pose = self._camera_covariance, self.cam_from_world
        if not np.isfinite(covariance).all():
            return covariance.copy()
        change = np.eye(6)
        change[:3, :3], change[3:, :3] = pose.rotation.T, -so3.hat(pose.translation)
        covariance = change @ covariance @ change.T
        return (covariance + covariance.T) / 2

    @property
    def rotation_sd_deg(self) -> float:
        """The expected (RMS) angle between the rotation found and the true one."""
        return float(np.degrees(np.sqrt(np.trace(self._camera_covariance[:3, :3]))))

    @property
    def position_sd(self) -> float:
        """The expected (RMS) error of the camera's position, in the unit of the 3D points."""
        return float(np.sqrt(np.trace(self._camera_covariance[3:, 3:])))

    @property
    def iterations(self) -> int:
        """The steps of the descent that led to the pose."""
        return self._count("iterations")

    @property
    def restarts(self) -> int:
        """How often the integrator dropped its momentum and reset its clock."""
        return self._count("restarts")

    @property
    def fallbacks(self) -> int:
        """How often one of the integrator's implicit equations had no usable root."""
        return self._count("fallbacks")

    @property
    def reseeded(self) -> bool:
        """Whether the first descent ended badly, and the pose is that of one from another start."""
        return bool(self._count("reseeded"))

    @property
    def history(self) -> Array | None:
        """With ``record=True``, the root mean loss in pixels at the start and after each step."""
        if not len(self._trace):
            return None
        costs = self._trace[:, COST]
        return np.sqrt(2 * costs[: np.argmax(np.isnan(costs))] / max(self._count("fitted"), 1))

    def __repr__(self) -> str:
        return f"<PoseResult {self.status}: {self.message}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _report=_upgraded(state["_report"]))

    def _count(self, name: str) -> int:
        return int(self._report[name][0])

    @cached_property
    def _camera_covariance(self) -> Array:
        """Of a rotation about the camera's centre and a translation in the camera's frame.

        These coordinates are well scaled, even if the world's origin is far away.
        """
        return self._full_covariance[:6, :6]

    @cached_property
    def _full_covariance(self) -> Array:
        """`_camera_covariance`, followed by the extra parameters that were estimated."""
        inverse, variance = self._inverse_hessian, self._report["variance"][0]
        is_defined = np.isfinite(inverse).all() and np.isfinite(variance)
        return variance * inverse if is_defined else np.diag(np.full(len(inverse), np.inf))

    @cached_property
    def _inverse_hessian(self) -> Array:
        """Its diagonal is infinite if the Hessian is singular."""
        size = self._count("unknowns")
        hessian = self._report["hessian"][0, :size, :size]
        with np.errstate(all="ignore"):
            scale = np.outer(*[np.diag(hessian) ** -0.5] * 2)
            balanced = hessian * scale
        if np.isfinite(balanced).all():
            values, vectors = np.linalg.eigh(balanced)
            if values[0] > 1e-15:
                return scale * ((vectors / values) @ vectors.T)
        return np.diag(np.full(size, np.inf))


def _upgraded(stored: NDArray[np.void]) -> NDArray[np.void]:
    """A pickled report of any release, in today's form."""
    if stored.dtype == REPORT:
        return stored
    report, names = np.zeros(1, REPORT), set(stored.dtype.names or ())
    # Release 0.1 stored no threshold, loss or noise level. The last follows from its variance.
    report["threshold"], report["noise"] = np.nan, np.sqrt(stored["variance"])
    report["loss_scale"], report["unknowns"] = 1.0, 6
    renamed = {"rivals": "others", "crowd": "population"}
    for name in names - {"pose", "alternatives", "curvature"}:
        report[renamed.get(name, name)] = stored[name]
    report["model"][:, :POSE_WIDTH] = stored["pose"]
    report["other_models"][..., :POSE_WIDTH] = stored["alternatives"]
    rotation, mixed, translation = stored["curvature"][0]
    report["hessian"][0, :6, :6] = np.block([[rotation, mixed], [mixed.T, translation]])
    return report
