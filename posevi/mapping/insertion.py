"""Making a frame a keyframe of the map."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.mapping.keyframe import Keyframe, Picture
from posevi.mapping.map import Map, Place
from posevi.mapping.recognition import Found
from posevi.odometry.steps import Prepared
from posevi.tracking.view import Measure, View
from posevi.vision.corners import strongest_per_cell
from posevi.vision.descriptors import PER_CELL
from posevi.vision.landmarks import Landmarks
from posevi.vision.shutter import moved
from posevi.vision.tracking import NOISE_FLOOR_PX


def with_keyframe(map: Map, new: Prepared, place: Place, twist: Array, seen: list[Found]) -> Map:
    """``seen`` are the keyframes that the frame was found in, the one in use last."""
    view = new.view
    assert view and new.measure
    measure = _synchronised(new.measure, view, twist, new.depth_lag)
    carried, pixel_variance = _carried(view, seen)
    landmarks, rows, has_depth = _landmarks(view, measure, carried, map.next_id)
    keyframe = Keyframe(
        Picture.of(view, new.is_stereo),
        twist,
        seen[-1].noise_px if seen else 0.0,
        landmarks,
        np.append(pixel_variance, np.full(len(view.pixels), NOISE_FLOOR_PX**2))[rows],
        landmarks.inverse_depth,
        np.where(has_depth, landmarks.variance, np.inf),
    )
    own_depth = keyframe.as_measured(map.misalignment).inverse_depth
    best = replace(landmarks, inverse_depth=np.where(has_depth, own_depth, landmarks.inverse_depth))
    return map.adding(replace(keyframe, landmarks=best), place)


def _carried(view: View, seen: list[Found]) -> tuple[Landmarks, Array]:
    """The landmarks that the view shows of other keyframes, and their pixels' variance."""
    parts, variances = [Landmarks.at_infinity(np.empty((0, 2)))], [np.empty(0)]
    for found in seen:
        matches, pose = found.matches[found.fit.inliers], found.fit.cam_from_ref
        parts.append(matches.landmarks.seen_from(view.camera, pose, matches.pixels))
        variances.append(matches.variance)
    landmarks = Landmarks.joined(parts)
    first = np.unique(landmarks.feature, return_index=True)[1]
    return landmarks[first], np.concatenate(variances)[first]


def _landmarks(
    view: View, measure: Measure, carried: Landmarks, next_id: int
) -> tuple[Landmarks, NDArray[np.intp], NDArray[np.bool_]]:
    """The oldest carried landmarks of each cell, and the view's features in the cells left.

    Also their rows among both, and which have the view's own depth. A new one must.
    """
    pixels = np.vstack([carried.pixels, view.pixels])
    ids = np.append(carried.feature, next_id + np.arange(len(view.pixels)))
    chosen = strongest_per_cell(pixels, -ids, view.image.shape, PER_CELL if view.keypoints else 1)
    own = measure(pixels[chosen])
    unmeasured = np.setdiff1d(chosen[chosen < len(carried)], chosen[own.feature])
    rows = np.append(chosen[own.feature], unmeasured)
    landmarks = replace(Landmarks.joined([own, carried[unmeasured]]), feature=ids[rows])
    return landmarks, rows, np.arange(len(rows)) < len(own)


def _synchronised(measure: Measure, view: View, twist: Array, lag: float) -> Measure:
    """A depth image that was taken ``lag`` seconds late is read where the points were by then."""

    def at_the_view(pixels: Array) -> Landmarks:
        late = measure(moved(Landmarks.at_infinity(pixels), twist, lag, view.optics).pixels)
        return replace(moved(late, twist, -lag, view.optics), pixels=pixels[late.feature])

    return at_the_view if lag else measure
