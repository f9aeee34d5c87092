"""A small COLMAP model of the demo drive's street, and a new photograph to locate in it.

python -m scripts.tools.make_model_example FOLDER   # writes images/, sparse/ and photo.jpg

The model's unit is the metre, and its frame is that of the drive's first image.
"""

import argparse
from pathlib import Path

import cv2
import numpy as np

from posevi import Pose
from posevi.datasets import open_sequence
from posevi.formats.colmap_writing import write_new_model
from posevi.vision.matching import match_by_ratio, match_nearby
from posevi.vision.sift import find_features

FRAMES, NEW_FRAME = range(0, 24, 4), 10
_MIN_DISPARITY_PX = 8


def stereo_points(left, right, camera, baseline):
    """Points in the left camera's frame, with descriptors, from a rectified pair's features."""
    matches = match_by_ratio(left.descriptors, right.descriptors)
    disparity, rise = (left.pixels[matches.first] - right.pixels[matches.second]).T
    good = (disparity > _MIN_DISPARITY_PX) & (np.abs(rise) < 0.5)
    kept, depths = matches.first[good], camera.K[0, 0] * baseline / disparity[good]
    return camera.unproject(left.pixels[kept]) * depths[:, None], left.descriptors[kept]


def write_example(folder):
    drive = open_sequence(None, None, colour=True)
    baseline = drive.rig.baseline_m
    (folder / "images").mkdir(parents=True, exist_ok=True)
    names, poses, features, found = [], [], [], []
    for frame in FRAMES:
        for side, image in zip(("left", "right"), drive.stereo(frame), strict=True):
            names.append(f"{frame:02}_{side}.jpg")
            features.append(find_features(image))
            cv2.imwrite(str(folder / "images" / names[-1]), image)
        left_from_world = drive.truth(frame).inverse()
        poses += [left_from_world, Pose(np.eye(3), [-baseline, 0, 0]) @ left_from_world]
        points, descriptors = stereo_points(*features[-2:], drive.camera, baseline)
        found.append((drive.truth(frame).apply(points), descriptors))
    points3d, descriptors = map(np.concatenate, zip(*found, strict=True))
    observations = []
    for view, (pose, own) in enumerate(zip(poses, features, strict=True)):
        seen = match_nearby(descriptors, drive.camera.project(pose.apply(points3d)), own, 1.0)
        observations.append((np.full(len(seen.first), view), seen.first, own.pixels[seen.second]))
    view, point, points2d = map(np.concatenate, zip(*observations, strict=True))
    write_new_model(
        folder / "sparse",
        names=names,
        cameras=drive.camera,
        sizes=image.shape[1::-1],
        cam_from_world=poses,
        points3d=points3d,
        view=view,
        point=point,
        points2d=points2d,
    )
    cv2.imwrite(str(folder / "photo.jpg"), drive.picture(NEW_FRAME))
    x, y, z = drive.truth(NEW_FRAME).translation
    print(f"photo.jpg was taken at ({x:.3f}, {y:.3f}, {z:.3f}).")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    write_example(parser.parse_args().folder)
