"""The status of a solve, and the reasons for each status."""

from enum import StrEnum


class Status(StrEnum):
    """``OK``, or the first reason found not to trust the pose. Compares equal to its string."""

    OK = "ok"
    TOO_FEW_POINTS = "too_few_points"
    DEGENERATE = "degenerate"
    DIVERGED = "diverged"
    NO_CONSENSUS = "no_consensus"
    BEHIND_CAMERA = "behind_camera"
    POOR_FIT = "poor_fit"
    NO_CONVERGENCE = "no_convergence"
    AMBIGUOUS = "ambiguous"
    POORLY_CONSTRAINED = "poorly_constrained"


_EXPLANATIONS: list[tuple[Status, str]] = []


def _reason(status: Status, sentence: str) -> int:
    """Compiled code reports a reason by its number. Pickles store that, so only add at the end."""
    _EXPLANATIONS.append((status, sentence))
    return len(_EXPLANATIONS) - 1


def explain(reason: int) -> tuple[Status, str]:
    """The status, and a sentence with a remedy whose fields `PoseResult.message` fills."""
    return _EXPLANATIONS[reason]


OK = _reason(Status.OK, "The pose fits {inliers} of {points} points to {rms:.3g} px.")
TOO_FEW_POINTS = _reason(
    Status.TOO_FEW_POINTS,
    "Too few points to fix and check a pose: give at least 4 different ones ({points} given).",
)
DEGENERATE = _reason(
    Status.DEGENERATE,
    "The 3D points are collinear or coincident, so the camera could be anywhere around them: "
    "add points off their line.",
)
DIVERGED = _reason(
    Status.DIVERGED,
    "The integrator diverged after {iterations} steps: lower h, C or p, or take fewer steps.",
)
NO_CONSENSUS = _reason(
    Status.NO_CONSENSUS,
    "No consensus: the best pose fits {inliers} of {points} points{closeness}, which could be "
    "chance. Check the matches, the camera and the order of x and y, or add points.",
)
BEHIND_CAMERA = _reason(
    Status.BEHIND_CAMERA,
    "{outliers} of {points} points lie behind the camera or outside the lens model's range: "
    "remove them, or let estimate_pose reject them with a threshold.",
)
POOR_FIT = _reason(
    Status.POOR_FIT,
    "Poor fit: an error of {rms:.3g} px is too large for these points. Check the camera, the "
    "order of x and y, and the matches, or reject outliers with a threshold.",
)
NO_CONVERGENCE = _reason(
    Status.NO_CONVERGENCE,
    "No convergence after {iterations} iterations: allow more, or start closer.",
)
SECOND_MINIMUM = _reason(
    Status.AMBIGUOUS,
    "Ambiguous: another pose fits nearly as well, and is listed as an alternative. "
    "Add points, ideally off the plane of the others, or state the noise level if you know it.",
)
POORLY_CONSTRAINED = _reason(
    Status.POORLY_CONSTRAINED,
    "The points hardly determine the pose: add more, spread widely in the image and in depth.",
)
SECOND_CONSENSUS = _reason(
    Status.AMBIGUOUS,
    "Ambiguous: nearly as many other points agree on another pose, which is listed as an "
    "alternative. Check whether some of the points have moved.",
)
_TIGHT_THRESHOLD = (
    "The threshold of {threshold:.3g} px is too tight: it accepts {inliers} of the {population} "
    "points whose errors look like noise. Raise it, or let posevi choose it. If that does not "
    "help, check the camera and the axes."
)
THRESHOLD_FAR_TOO_TIGHT = _reason(Status.NO_CONSENSUS, _TIGHT_THRESHOLD)
THRESHOLD_TOO_TIGHT = _reason(Status.POORLY_CONSTRAINED, _TIGHT_THRESHOLD)
_OUTLIERS = (
    "Some points disagree with the rest, and cause most of the error of {rms:.3g} px: "
    "correct or remove them, or reject them with a threshold."
)
GROSS_OUTLIERS = _reason(Status.POOR_FIT, _OUTLIERS)
MILD_OUTLIERS = _reason(Status.POORLY_CONSTRAINED, _OUTLIERS)
OVER_THE_LIMIT = _reason(
    Status.POOR_FIT,
    "Poor fit: an error of {rms:.3g} px, corrected for the fitted parameters, is above "
    "max_error_px. Check the camera and the matches, or reject outliers with a threshold.",
)
PATTERN = _reason(
    Status.POORLY_CONSTRAINED,
    "The errors of {rms:.3g} px follow a pattern, so the pose may be further off than it seems. "
    "Check the focal length, the distortion, and the order and direction of the axes.",
)
NOISIER_THAN_STATED = _reason(
    Status.POORLY_CONSTRAINED,
    "An error of {rms:.3g} px is too large for the stated noise of {noise:.3g} px. "
    "Check the points and the camera, or leave the noise level to posevi.",
)
TOO_FEW_TO_CHECK = _reason(
    Status.POORLY_CONSTRAINED,
    "With an error of {rms:.3g} px, {inliers} points are too few to reveal a wrong one: add more.",
)
MIRRORED = _reason(
    Status.NO_CONSENSUS,
    "Only the {inliers} of {points} points that lie in one plane fit, and a mirror image fits "
    "more: the 3D axes are left-handed, x and y are swapped, or the image is flipped.",
)
CLUSTERED = _reason(
    Status.NO_CONSENSUS,
    "No consensus: the {inliers} of {points} points that fit lie in a few clusters, as wrong "
    "matches to a repeated structure do. Add matches spread over the image, or remove wrong ones.",
)
CAMERAS_DISAGREE = _reason(
    Status.AMBIGUOUS,
    "Ambiguous: the inliers are those of one camera, and other points agree on another pose, which "
    "is listed as an alternative. Check cam_from_rig, and whether a camera sees a moving object.",
)
