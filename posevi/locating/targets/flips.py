"""Resolving a marker's two-fold pose ambiguity in a video, using the earlier frames.

A small square fits two poses, which are mirrored about the line of sight. As in the Viterbi
algorithm, each frame's candidate poses inherit the scores of the previous frame's, minus a cost for
the rotation between them.

However, weak evidence may be the same small bias in every frame, and summing it would give false
certainty. So a pose is ``ok`` only if it is the only plausible successor of a pose that was
unambiguous in its own frame. Such a pose is called proven. Otherwise, the scores only choose which
of the two poses is listed first.
"""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from posevi.geometry import Array, Pose
from posevi.locating.location import Location, MarkerLocation
from posevi.locating.targets.fitting import covariance_at, fit
from posevi.locating.targets.unknown_lens import is_focal_uncertain, with_lens_uncertainty
from posevi.pnp import Status

_DECISIVE_LOG_ODDS = math.log(100)
_MAX_TRANSITION_COST = math.log(1e4)  # that of a cut in the video; it limits the past's weight
_TURN_RATE_DEG_S = 45.0
_NOISE_INFLATION = 3.0  # the noise is multiplied by this, to keep poses that one frame would reject
_MAX_TURN_SD_DEG = 5.0


class _Candidate(NamedTuple):
    pose: Pose
    score: float  # the log-likelihood of the best path to it
    proven: bool


def settle_flips(parts: list[Location]) -> list[Location]:
    """Resolve the ambiguous poses of ``parts``, which are in order of time.

    Each marker id is tracked separately.
    """
    keys = [part.id if isinstance(part, MarkerLocation) else None for part in parts]
    copies = Counter(zip(keys, (part.time for part in parts), strict=True))
    tracks: dict[int | None, tuple[Location, list[_Candidate]]] = {}
    settled = []
    for key, part in zip(keys, parts, strict=True):
        if part.cam_from_world and copies[key, part.time] == 1:
            candidates = _candidates_of(part)
            if key in tracks and not (part.ok and len(candidates) == 1):
                candidates = _continued(*tracks[key], part, candidates)
            tracks[key] = part, candidates
            part = _decided(part, candidates)
        settled.append(part)
    return settled


def _candidates_of(part: Location) -> list[_Candidate]:
    wide = fit(part, noise_px=_NOISE_INFLATION * part.noise_px)
    poses = wide.cam_from_world, *wide.alternatives
    if len(poses) == 1:  # Scores only compare a frame's own candidates.
        return [_Candidate(poses[0], 0.0, part.ok)]
    return [
        _Candidate(pose, -_squared_sum(part, pose) / (2 * part.noise_px**2), part.ok and not rank)
        for rank, pose in enumerate(poses)
    ]


def _continued(
    before: Location, past: list[_Candidate], now: Location, present: list[_Candidate]
) -> list[_Candidate]:
    elapsed = (now.time or 0) - (before.time or 0)
    sds = np.fmin([before.rotation_sd_deg, now.rotation_sd_deg], _MAX_TURN_SD_DEG)
    spread_deg = math.hypot(*sds, _TURN_RATE_DEG_S * elapsed)
    turns = np.array([[(b.pose @ a.pose.inverse()).angle_deg for b in present] for a in past])
    costs = np.minimum((turns / spread_deg) ** 2 / 2, _MAX_TRANSITION_COST)
    paths = np.array([[a.score] for a in past]) - max(a.score for a in past) - costs
    successors = {
        _only_successor(row) for row, earlier in zip(costs, past, strict=True) if earlier.proven
    }
    scores = [candidate.score for candidate in present] + paths.max(axis=0)
    proofs = [candidate.proven or j in successors for j, candidate in enumerate(present)]
    # If several candidates are proven, those that score far below the best lose that state.
    to_beat = scores[proofs].max(initial=-math.inf) - _DECISIVE_LOG_ODDS
    return [
        _Candidate(candidate.pose, score, proven and score > to_beat)
        for candidate, score, proven in zip(present, scores, proofs, strict=True)
    ]


def _only_successor(costs: Array) -> int | None:
    """The index of the only candidate that a plausible rotation reaches, or None."""
    cheapest, next_cheapest = np.sort([*costs, _MAX_TRANSITION_COST])[:2]
    return int(costs.argmin()) if next_cheapest - cheapest > _DECISIVE_LOG_ODDS else None


def _decided(part: Location, candidates: list[_Candidate]) -> Location:
    best, *others = sorted(candidates, key=lambda one: (one.proven, one.score), reverse=True)
    if best is candidates[0] and part.status != Status.AMBIGUOUS:
        return part
    rms_px = math.sqrt(_squared_sum(part, best.pose) / part.inliers.sum())
    part = replace(part, rms_px=rms_px)
    if best is not candidates[0]:
        part = with_lens_uncertainty(part.with_pose(best.pose, covariance_at(part, best.pose)))
    is_clear = best.proven and not any(other.proven for other in others)
    if is_clear and part.rotation_sd_deg < _MAX_TURN_SD_DEG and not is_focal_uncertain(part):
        message = "Two poses fit this frame, and the earlier frames tell which is right."
        return replace(part, status=Status.OK, message=message, alternatives=())
    if part.status != Status.AMBIGUOUS:
        message = "Ambiguous: this frame favours one pose, and the earlier frames another."
        part = replace(part, status=Status.AMBIGUOUS, message=message)
    return replace(part, alternatives=tuple(other.pose for other in others))


def _squared_sum(part: Location, pose: Pose) -> float:
    return float((part.errors_px(pose)[part.inliers] ** 2).sum())
