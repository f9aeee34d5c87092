"""What located frames reveal about the camera: a misaligned stereo rig, and a rolling shutter."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from posevi.geometry import Pose
from posevi.mapping.map import Map
from posevi.mapping.recognition import Found
from posevi.odometry.steps import Settings
from posevi.odometry.velocity import Velocity
from posevi.vision.landmarks import LandmarkMatches

# Rounds of rolling-shutter correction. The correction needs the velocity, which depends on the
# corrected pose.
_ROUNDS = 2
_TELLING_PX = 3.0  # by which two frames' motions must differ for a shutter to show


def with_misalignment(map: Map, found: Found) -> Map:
    """Update the rig's misalignment from the keyframe's own stereo depths and the motion since."""
    keyframe, fit, known = map.keyframes[found.ref], found.fit, map.misalignment
    rig = keyframe.picture.optics.rig
    if not (rig and keyframe.picture.is_stereo):
        return map
    measured = map.as_measured(keyframe)[keyframe.rows_of(fit.matches.landmarks.feature)]
    matches = LandmarkMatches(measured, fit.matches.pixels, fit.matches.variance)
    matches = matches[np.isfinite(measured.variance)]
    return replace(map, misalignment=known.updated(matches, fit.cam_from_ref, rig))


def with_shutter(map: Map, found: Found, velocity: Velocity) -> Map:
    keyframe, fit = map.keyframes[found.ref], found.fit
    twists, optics = (keyframe.twist, velocity.twist), keyframe.picture.optics
    turn = np.linalg.norm((twists[1] - twists[0])[:3]) * (
        velocity.end.seconds - velocity.start.seconds
    )
    if map.shutter.is_settled or turn * optics.camera.K[0, 0] < _TELLING_PX:
        return map
    inliers = found.matches[fit.inliers]
    return replace(map, shutter=map.shutter.updated(inliers, fit.cam_from_ref, twists, optics))


def with_twist(map: Map, frame: int, before: Velocity | None, after: Velocity) -> Map:
    """With a keyframe's own velocity, which is known only once the next frame is located."""
    twist = (
        (before.twist + after.twist) / 2 if before and before.end == after.start else after.twist
    )
    return replace(
        map, keyframes=map.keyframes | {frame: replace(map.keyframes[frame], twist=twist)}
    )


def without_rolling_shutter(
    map: Map, found: Found, velocity_to: Callable[[Pose], Velocity], settings: Settings
) -> Found:
    """Solved again without the shutter's effect. ``velocity_to`` takes a ``cam_from_ref``."""
    keyframe = map.keyframes[found.ref]
    for _ in range(_ROUNDS if map.shutter.readout else 0):
        pose, optics = found.fit.cam_from_ref, keyframe.picture.optics
        twists = keyframe.twist, velocity_to(pose).twist
        fitter = settings.fitter(optics.camera, found.noise_px)
        fit = fitter.fit(map.shutter.correct_matches(found.matches, pose, twists, optics), pose)
        if fit is None:
            break
        found = found._replace(fit=fit, noise_px=fitter.unexplained_px(fit))
    return found
