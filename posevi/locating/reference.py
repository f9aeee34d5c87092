"""The correspondences that locate one frame against a reference frame."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from posevi.datasets import Sequence
from posevi.errors import InputError, NoPoseError
from posevi.geometry import Array
from posevi.tracking.fitting import Fitter
from posevi.tracking.front_end import Depth, FrontEnd, check_not_blank
from posevi.tracking.search import Search
from posevi.tracking.stereo_pairs import warn_of_offset_rows
from posevi.tracking.verdict import no_match
from posevi.tracking.view import Reference, View
from posevi.vision import FEATURES
from posevi.vision.corners import find_corners
from posevi.vision.misalignment import Misalignment
from posevi.vision.pyramid import Grey

_DENSITY = 2.0  # A single pair of frames can afford more corners than odometry.
_PRECISE_PX = 0.5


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
    front_end = FrontEnd(sequence.rig)
    view, old = (front_end.view(one, sequence.left(one)) for one in (frame, ref))
    source = recorded_depth(sequence, old, depth or sequence.depths[0])._replace(lag=0.0)
    check_not_blank(view)
    check_not_blank(old)
    landmarks = source.measure(old, find_corners(old.pyramid, _DENSITY)).renumbered()
    warn_of_offset_rows(landmarks, ref)
    reference = Reference(old, landmarks, np.zeros(len(landmarks), np.bool_))
    found = Search(reference, view, Fitter(view.camera), features).find(None)
    if found is None:
        raise (NoPoseError if old.optics is view.optics else InputError)(no_match(old, view))
    if found.doubt:
        logging.getLogger("posevi").warning(
            f"The pose of frame {frame} is uncertain: {found.doubt}"
        )
    matches, optics, misalignment = found.matches, view.optics, None
    if calibrate and source.kind == "stereo" and optics.rig:
        misalignment = Misalignment().updated(matches, found.fit.cam_from_ref, optics.rig)
        matches = replace(matches, landmarks=misalignment.correct(matches.landmarks, optics.rig))
    # The solvers that are compared on these points weight them all alike.
    matches = matches[matches.variance < max(_PRECISE_PX**2, np.median(matches.variance))]
    points3d = optics.rectified_from_left.inverse().apply(matches.landmarks.points(view.camera))
    return Correspondences(ref, points3d, optics.to_original(matches.pixels), misalignment)


def recorded_depth(sequence: Sequence, view: View, kind: str) -> Depth:
    """A frame's depth of one of the kinds in `vision.DEPTHS`. Images are read when needed."""
    frame = view.frame

    def right() -> Grey:
        if (image := sequence.right(frame)).shape != view.optics.shape:
            sequence.stereo(frame)  # raises the error that names both files
        return image

    if kind == "lidar":
        return Depth(kind, partial(np.asarray, sequence.scan(frame)))
    sequence.require_partner(frame)
    if kind == "stereo":
        return Depth(kind, right)
    taken, time = sequence.depth_time(frame), sequence.time(frame)
    return Depth(kind, partial(sequence.depth, frame), taken - time if taken and time else 0.0)


def _neighbour(sequence: Sequence, frame: int) -> int:
    if len(sequence.frames) == 1:
        raise InputError(
            f"Sequence {sequence.name} has only frame {frame}. "
            "A pose needs a second frame as its reference; add a neighbouring one."
        )
    position = sequence.frames.index(frame)
    return sequence.frames[position - 1 if position else 1]
