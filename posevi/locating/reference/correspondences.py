"""The correspondences that locate one frame against a reference frame."""

from dataclasses import dataclass

from posevi.datasets import Sequence
from posevi.errors import InputError
from posevi.geometry import Array
from posevi.locating.reference.matching import Matcher
from posevi.locating.reference.motion import Fitter
from posevi.locating.reference.moving_objects import Judge
from posevi.locating.reference.view import add_depth, load_view
from posevi.vision import DEPTHS, FEATURES
from posevi.vision.misalignment import Misalignment


@dataclass(frozen=True)
class Correspondences:
    """Matches, outliers included."""

    ref: int
    points3d: Array  # (N, 3), in the frame of the reference's left camera
    points2d: Array  # (N, 2)
    misalignment: Misalignment | None  # of the stereo rig, if the points are corrected for it


def correspond(
    sequence: Sequence,
    frame: int,
    ref: int | None = None,
    *,
    features: str = FEATURES[0],
    depth: str = DEPTHS[0],
    calibrate: bool = True,
) -> Correspondences:
    """Points measured in frame ``ref``, and the pixels where ``frame`` shows them.

    By default the reference is the previous frame, or the next for the first. ``calibrate``
    corrects stereo depth for the misalignment that these two frames reveal.
    """
    sequence.require(frame)
    ref = _neighbour(sequence, frame) if ref is None else ref
    sequence.require(ref)
    view = load_view(sequence, frame, features)
    reference = add_depth(sequence, load_view(sequence, ref, features), depth)
    rig, misalignment = sequence.rig, None
    matcher = Matcher(reference, view, rig, Judge(Fitter(rig.camera), None), Misalignment())
    fit = matcher.find()
    if calibrate and depth == "stereo":
        fit, misalignment = matcher.calibrate(fit)
    points3d = fit.matches.landmarks.points(rig.camera)
    return Correspondences(ref, points3d, fit.matches.pixels, misalignment)


def _neighbour(sequence: Sequence, frame: int) -> int:
    if len(sequence.frames) == 1:
        raise InputError(
            f"Sequence {sequence.name} has only frame {frame}. "
            "A pose needs a second frame as its reference; add a neighbouring one."
        )
    position = sequence.frames.index(frame)
    return sequence.frames[position - 1 if position else 1]
