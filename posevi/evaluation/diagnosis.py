"""Diagnosing a poor fit: undo each common input mistake in turn, and see whether that helps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from posevi.formats.columns import Columns
from posevi.geometry import Camera
from posevi.locating.stages import Located, Observations, SolveOptions, estimate
from posevi.pnp import PoseResult

_SAMPLE_POINTS = 2000
# A fit with a smaller error and a larger fraction of inliers than these needs no diagnosis.
_GOOD_RMS_PX, _GOOD_INLIER_RATIO = 0.5, 0.9
_MIN_SPREAD = 15  # the inliers' spread in the image, divided by their RMS error (at least 1 px)
# A remedy must clearly improve the fit. Either it multiplies the inliers by the first number, or it
# divides the error by the second number and raises the likelihood by the third.
_INLIER_GAIN, _ERROR_GAIN, _LIKELIHOOD_RATIO = 1.5, 1.2, 1000

_REMEDIES = {
    "swap_xy": "The pixels look like (row, column): swapping x and y",
    "pixels_first": "The pixels seem to come first: reading the columns as u v X Y Z",
    "fisheye": "The lens looks like a fisheye: --fisheye",
    "left_handed": "The 3D axes look left-handed, or the image is mirrored: negating one axis",
    "no_threshold": "The points look noisier than the threshold: --threshold auto",
}
_REORDERINGS = {
    "swap_xy": {"u": "v", "v": "u"},
    "pixels_first": {"X": "u", "Y": "v", "Z": "X", "u": "Y", "v": "Z"},
}


@dataclass(frozen=True)
class Remedy:
    name: str  # a key of _REMEDIES
    inlier_share: float
    rms_px: float
    overrules: bool  # so many more points fit that the original pose cannot be right

    @property
    def changes_input(self) -> bool:
        """Whether it changes the input, rather than a setting."""
        return self.name != "no_threshold"

    def advice(self, columns: Columns | None) -> str:
        """What to do, with the flag that does it if the points came in these ``columns``."""
        advice = (
            f"{_REMEDIES[self.name]} fits {self.inlier_share:.0%} of the points "
            f"to {self.rms_px:.2f} px."
        )
        if columns and (changes := _REORDERINGS.get(self.name)):
            roles = (changes.get(role, role) if role else "_" for role in columns.roles)
            advice += f" To read the file so, give --columns {','.join(roles)}"
        return advice


def find_remedy(located: Located, *, may_be_fisheye: bool, may_be_reordered: bool) -> Remedy | None:
    """The change to the input that would correct a poor fit, if there is one.

    A pose that is ``ok`` is examined too: with x and y swapped, the points on any one plane still
    fit roughly, as if seen from behind.
    """
    given, threshold_px = located.consensus, located.settings.threshold_px
    if given.ok and given.inliers.mean() > _GOOD_INLIER_RATIO and given.rms_px < _GOOD_RMS_PX:
        return None
    sample, count = located.problem, len(given.inliers)
    if count > _SAMPLE_POINTS:
        sample = sample.select(np.random.default_rng(0).random(count) < _SAMPLE_POINTS / count)
    variants = _reinterpretations(sample, may_be_fisheye, may_be_reordered)
    trials = [(name, problem, threshold_px) for name, problem in variants]
    if threshold_px not in (None, "auto") and not given.ok:
        trials.append(("no_threshold", sample, "auto"))
    with_focal = located.settings.estimate_focal
    before, remedies = _Fit.of(given, located.problem), []
    for name, problem, threshold in trials:
        settings = SolveOptions(loss="auto", threshold_px=threshold, estimate_focal=with_focal)
        after = _Fit.of(estimate(problem, settings), problem)
        if after.improves_on(before):
            remedies.append(
                Remedy(name, after.inlier_ratio, after.rms_px, after.outnumbers(before))
            )
    return min(remedies, key=_cost, default=None)


class _Fit(NamedTuple):
    status: str
    inliers: int
    inlier_ratio: float  # inliers divided by points
    rms_px: float

    @classmethod
    def of(cls, result: PoseResult, problem: Observations) -> "_Fit":
        """Inliers that nearly coincide in the image fit any distant camera, so none count."""
        pixels = problem.points2d[result.inliers]
        spread = np.hypot(*pixels.std(axis=0)) if len(pixels) else 0.0
        inlier_ratio = (
            result.inliers.mean() if spread > _MIN_SPREAD * max(result.rms_px, 1) else 0.0
        )
        return cls(result.status, len(pixels), float(inlier_ratio), result.rms_px)

    def outnumbers(self, other: "_Fit") -> bool:
        return self.inlier_ratio > _INLIER_GAIN * other.inlier_ratio

    def improves_on(self, other: "_Fit") -> bool:
        if self.status not in ("ok", "ambiguous") or not self.inlier_ratio:
            return False
        if other.status in ("no_consensus", "poor_fit", "behind_camera"):
            return self.outnumbers(other) or self.inlier_ratio > _GOOD_INLIER_RATIO
        factor = max(_ERROR_GAIN, _LIKELIHOOD_RATIO ** (1 / max(2 * self.inliers - 6, 1)))
        closer = other.rms_px > max(_GOOD_RMS_PX, factor * self.rms_px)
        return self.outnumbers(other) or (closer and self.inlier_ratio >= other.inlier_ratio)


def _reinterpretations(
    problem: Observations, may_be_fisheye: bool, may_be_reordered: bool
) -> Iterator[tuple[str, Observations]]:
    yield "swap_xy", replace(problem, points2d=problem.points2d[:, ::-1])
    yield "left_handed", replace(problem, points3d=problem.points3d * (1, 1, -1))
    if may_be_reordered:
        rows = np.hstack([problem.points3d, problem.points2d])
        yield "pixels_first", replace(problem, points3d=rows[:, 2:], points2d=rows[:, :2])
    if may_be_fisheye and len(problem.camera.dist) == 4:
        camera = Camera.from_opencv(problem.camera.K, problem.camera.dist, "fisheye")
        yield "fisheye", replace(problem, camera=camera)


def _cost(remedy: Remedy) -> float:
    return max(remedy.rms_px, _GOOD_RMS_PX) / remedy.inlier_share**2
