"""Making a frame a keyframe of the map."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Pose
from posevi.mapping.keyframe import Keyframe, Picture
from posevi.mapping.map import Map
from posevi.tracking.front_end import Depth, check_not_blank
from posevi.tracking.search import Found
from posevi.tracking.view import View
from posevi.vision.corners import cell_of, strongest_per_cell
from posevi.vision.landmarks import Landmarks
from posevi.vision.shutter import moved
from posevi.vision.tracking import NOISE_FLOOR_PX

_SAMPLED = 48
_DRIFT_PX = 0.3  # of a landmark, each time that it is handed from one keyframe to the next
_AGREEING_SIGMAS = 4.0
# Where a match is less certain than this, as along an edge, the pose says where the landmark is.
_PREDICTION_SD_PX = 2.0


class Located(NamedTuple):
    """A view, located against the keyframe with the index ``ref``."""

    ref: int
    found: Found

    @property
    def cam_from_ref(self) -> Pose:
        return self.found.fit.cam_from_ref

    def world_from_cam(self, map: Map) -> Pose:
        return map.pose(self.ref) @ self.cam_from_ref.inverse()


def agree(map: Map, first: Located, second: Located) -> bool:
    """Whether two keyframes put a view in the same place, within the uncertainty of that."""
    gap = first.world_from_cam(map).translation - second.world_from_cam(map).translation
    sds = first.found.fit.position_sd, second.found.fit.position_sd
    return math.hypot(*gap) < _AGREEING_SIGMAS * math.hypot(*sds)


class Observed(NamedTuple):
    """What a keyframe would observe. Measuring it does not change the map."""

    view: View
    is_stereo: bool
    twist: Array
    located: list[Located]
    ids: NDArray[np.intp]  # -1 for a new landmark
    measured: Landmarks
    landmarks: Landmarks  # the same, with the best estimate of each depth
    pixel_variance: Array


def observe(map: Map, view: View, depth: Depth, twist: Array, located: list[Located]) -> Observed:
    """The landmarks that the view shows of other keyframes, and new ones where there are none.

    Raises if the frame's image or its depth is no use.
    """
    if not located:
        check_not_blank(view)
    old, variance = carried(map, view, located)
    cells = cell_of(old.pixels, view.image.shape)
    corners = view.corners[~np.isin(cell_of(view.corners, view.image.shape), cells, kind="table")]
    pixels = np.vstack([old.pixels, corners])
    own = _with_depth(map, view, depth, twist, pixels)
    unmeasured = np.flatnonzero(np.bincount(own.feature, minlength=len(old))[: len(old)] == 0)
    rows = np.append(own.feature, unmeasured)
    ids = np.append(old.feature, np.full(len(corners), -1))[rows]
    no_depth = replace(old[unmeasured], variance=np.full(len(unmeasured), np.inf))
    measured = Landmarks.joined([own, no_depth]).renumbered()

    is_stereo, rig = depth.kind == "stereo", view.optics.rig
    corrected = map.misalignment.correct(measured, rig) if rig and is_stereo else measured
    known = np.append(1 / old.variance, np.zeros(len(corners)))[rows]
    before = np.append(old.inverse_depth, np.zeros(len(corners)))[rows]
    information = known + 1 / measured.variance
    fused = (known * before + corrected.inverse_depth / measured.variance) / information
    landmarks = replace(measured, inverse_depth=fused, variance=1 / information)
    variance = np.append(variance, np.full(len(corners), NOISE_FLOOR_PX**2))[rows]
    return Observed(view, is_stereo, twist, located, ids, measured, landmarks, variance)


def insert(map: Map, observed: Observed, world_from_cam: Pose) -> int:
    """Add the keyframe and its new landmarks to the map, and return its index."""
    view, ids, located = observed.view, observed.ids.copy(), observed.located
    ids[ids < 0] = map.new_landmarks(int(np.count_nonzero(ids < 0)))
    landmarks = observed.landmarks
    keyframe = Keyframe(
        Picture(view.frame, view.image, view.optics, 0, view.described),
        ids,
        Keyframe.pack(observed.measured, observed.pixel_variance),
        observed.is_stereo,
        observed.twist,
        located[0].found.fit.noise_px if located else 0.0,
        landmarks[np.arange(_SAMPLED) * len(ids) // _SAMPLED].points(view.camera),
    )
    index = map.add(keyframe, world_from_cam, [one.ref for one in located])
    map.place(map.shutter.correct(landmarks, observed.twist, view.optics), index)
    return index


def carried(map: Map, view: View, located: list[Located]) -> tuple[Landmarks, Array]:
    """Of each keyframe, the most precise inlier in each cell; and the variance of their pixels."""
    parts, variances = [Landmarks.at_infinity(np.empty((0, 2)))], [np.empty(0)]
    for ref, (fit, detected, *_) in located:
        rows = np.flatnonzero(fit.inliers)
        rows = rows[
            strongest_per_cell(detected.pixels[rows], -detected.variance[rows], view.image.shape, 1)
        ]
        matches = fit.matches[rows]
        errors = matches.landmarks.project(view.camera, fit.cam_from_ref) - matches.pixels
        covariance = matches.covariance[:, [[0, 1], [1, 2]]]
        gain = covariance @ np.linalg.inv(covariance + _PREDICTION_SD_PX**2 * np.eye(2))
        pixels = detected.pixels[rows] + np.einsum("nij,nj->ni", gain, errors)
        seen = matches.landmarks.seen_from(view.camera, fit.cam_from_ref, pixels)
        parts.append(replace(seen, feature=map.keyframes[ref].ids[seen.feature]))
        own = _PREDICTION_SD_PX**2 * (gain[:, 0, 0] + gain[:, 1, 1]) / 2
        variances.append(map.keyframes[ref].pixel_variance[seen.feature] + own + _DRIFT_PX**2)
    landmarks = Landmarks.joined(parts)
    first = np.unique(landmarks.feature, return_index=True)[1]
    return landmarks[first], np.concatenate(variances)[first]


def _with_depth(map: Map, view: View, depth: Depth, twist: Array, pixels: Array) -> Landmarks:
    """A depth image that was taken late is read where the points were by then."""
    if not depth.lag:
        latest = map.keyframes[-1].measured if map.keyframes else None
        rows = latest.vertical_px[np.isfinite(latest.variance)] if latest else [0.0]
        return depth.measure(view, pixels, float(np.median(rows)))
    later = moved(Landmarks.at_infinity(pixels), twist, depth.lag, view.optics).pixels
    late = depth.measure(view, later)
    return replace(moved(late, twist, -depth.lag, view.optics), pixels=pixels[late.feature])
