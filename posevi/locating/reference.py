"""The correspondences that locate one frame against a reference frame."""

from dataclasses import dataclass

from posevi.datasets import Sequence
from posevi.errors import InputError
from posevi.geometry import Array
from posevi.tracking.fitting import Fitter
from posevi.tracking.front_end import FrontEnd
from posevi.tracking.search import Matcher
from posevi.tracking.view import Reference
from posevi.vision import FEATURES
from posevi.vision.misalignment import Misalignment


@dataclass(frozen=True)
class Correspondences:
    """Matches, outliers included, for the left camera as it was calibrated."""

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
    depth: str | None = None,
    calibrate: bool = True,
) -> Correspondences:
    """Points measured in frame ``ref``, and the pixels where ``frame`` shows them.

    By default the reference is the previous frame, or the next for the first. ``calibrate``
    corrects stereo depth for the misalignment that these two frames reveal.
    """
    sequence.require(frame)
    ref = _neighbour(sequence, frame) if ref is None else ref
    sequence.require(ref)
    front_end = FrontEnd(sequence.rig, features)
    view, old = (front_end.view(one, sequence.left(one)) for one in (frame, ref))
    depth = depth or sequence.depths[0]
    measure = front_end.with_recorded(old, sequence, depth)
    reference = Reference(old, measure(old.pixels), measure)
    matcher = Matcher.of(reference, view, Fitter(view.camera), None)
    fit, optics, misalignment = matcher.find(), view.optics, None
    landmarks = fit.matches.landmarks
    if calibrate and depth == "stereo" and optics.rig:
        misalignment = Misalignment().updated(fit.matches, fit.cam_from_ref, optics.rig)
        landmarks = misalignment.correct(landmarks, optics.rig)
    points3d = optics.rectified_from_left.inverse().apply(landmarks.points(view.camera))
    return Correspondences(ref, points3d, optics.to_original(fit.matches.pixels), misalignment)


def _neighbour(sequence: Sequence, frame: int) -> int:
    if len(sequence.frames) == 1:
        raise InputError(
            f"Sequence {sequence.name} has only frame {frame}. "
            "A pose needs a second frame as its reference; add a neighbouring one."
        )
    position = sequence.frames.index(frame)
    return sequence.frames[position - 1 if position else 1]
