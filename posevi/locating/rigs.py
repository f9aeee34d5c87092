"""Joining the pictures that a rig's cameras took at one instant, and sharing out the result."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from posevi.geometry import Pose
from posevi.locating.location import NOT_FOUND, Location, MarkerLocation, RigViews
from posevi.locating.targets.target import with_markers


def joined(rows: list[Location], cam_from_rig: list[Pose]) -> Location:
    """One row with the inliers of all, and one marker for each that any camera sees."""
    own = _joined(dict(enumerate(rows)), cam_from_rig)
    markers = tuple(_joined(views, cam_from_rig) for views in _markers_of(rows))
    return replace(own, notes=(), markers=markers or None)  # type: ignore[arg-type]


def shared_out(joint: Location, rows: list[Location], cam_from_rig: list[Pose]) -> list[Location]:
    """Each camera's row, from the solution of their `joined` row."""
    markers: list[list[Location]] = [[] for _ in rows]
    for solved, views in zip(joint.markers or (), _markers_of(rows), strict=True):
        for index, marker in views.items():
            markers[index].append(_share(solved, marker, cam_from_rig[index]))
    if len(joint.points2d):
        rows = [_share(joint, row, mount) for row, mount in zip(rows, cam_from_rig, strict=True)]
    by_id = (sorted(own, key=lambda marker: getattr(marker, "id", 0)) for own in markers)
    return list(map(with_markers, rows, by_id))


def located_in_model(rows: list[Location], cam_from_rig: list[Pose], seed: int) -> list[Location]:
    """Solve a rig from the matches of those of its pictures that a model has located."""
    usable = [row for row in rows if row.ok] or [row for row in rows if row.cam_from_world]
    if not usable:
        return rows
    rows = [row if row in usable else replace(row, inliers=row.inliers & False) for row in rows]
    joint = joined(rows, cam_from_rig)
    joint = joint.with_result(joint.fit(seed=seed))
    best = min(usable, key=lambda row: row.position_sd)
    if joint.cam_from_world and joint.covariance is not None and best.position_sd < math.inf:
        # The cameras share the model's errors, so the rig is no more certain than the best of them.
        to_rig = np.eye(6)
        to_rig[3:, 3:] = cam_from_rig[rows.index(best)].rotation.T
        shared = to_rig @ np.asarray(best.covariance) @ to_rig.T
        joint = joint.with_pose(joint.cam_from_world, joint.covariance + shared)
    if joint.ok and not usable[0].ok:  # The matches were chosen by the doubtful poses.
        joint = replace(joint, status=usable[0].status, message=usable[0].message)
    return shared_out(joint, rows, cam_from_rig)


def _markers_of(rows: list[Location]) -> list[dict[int, MarkerLocation]]:
    """For each marker, its view in each camera. An id that was printed twice cannot be matched."""
    copies = Counter((index, m.id) for index, row in enumerate(rows) for m in row.markers or ())
    repeated = {marker_id for (_, marker_id), count in copies.items() if count > 1}
    views: dict[object, dict[int, MarkerLocation]] = {}
    for index, row in enumerate(rows):
        for marker in row.markers or ():
            views.setdefault(marker if marker.id in repeated else marker.id, {})[index] = marker
    return list(views.values())


def _joined(views: dict[int, Location] | dict[int, MarkerLocation], mounts: list[Pose]) -> Location:
    seeing = {index: view for index, view in views.items() if view.inliers.any()}
    if not seeing:
        return Location(NOT_FOUND, "", time=next(iter(views.values())).time)
    parts = list(seeing.values())
    seen_by = np.repeat(np.arange(len(parts)), [part.inliers.sum() for part in parts])
    cameras = tuple(part.camera for part in parts if part.camera)
    return replace(
        parts[0],
        points3d=np.vstack([part.points3d[part.inliers] for part in parts]),
        points2d=np.vstack([part.points2d[part.inliers] for part in parts]),
        inliers=np.ones(len(seen_by), bool),
        time=next(iter(views.values())).time,
        _views=RigViews(cameras, tuple(mounts[index] for index in seeing), seen_by),
    )


def _share(joint: Location, row: Location, mount: Pose) -> Location:
    """A camera's part of the rig's solution. One that saw nothing still has a pose."""
    if row.camera is None:  # Its picture could not be read.
        return row
    notes = (
        row.notes if row.inliers.any() else (*row.notes, f"From the other cameras: {row.message}")
    )
    row = replace(
        row,
        status=joint.status,
        message=joint.message,
        noise_px=joint.noise_px,
        notes=tuple(dict.fromkeys([*notes, *joint.notes])),
    )
    if not joint.cam_from_world or joint.covariance is None:
        return replace(row, cam_from_world=None, covariance=None, alternatives=(), rms_px=math.nan)
    pose, covariance, to_camera = mount @ joint.cam_from_world, joint.covariance, np.eye(6)
    to_camera[3:, 3:] = mount.rotation
    if np.isfinite(covariance).all():
        covariance = to_camera @ covariance @ to_camera.T
    errors = row.errors_px(pose)[row.inliers] if row.inliers.any() else [math.nan]
    return replace(
        row.with_pose(pose, covariance),
        alternatives=tuple(mount @ other for other in joint.alternatives),
        rms_px=math.sqrt(np.mean(np.square(errors))),
        rig_from_world=joint.cam_from_world,
        rig_covariance=joint.covariance,
    )
