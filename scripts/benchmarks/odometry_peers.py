"""Odometry as it is done with OpenCV alone. Each peer gives a sequence's (N, 4, 4) poses."""

from collections.abc import Iterator
from itertools import accumulate

import cv2
import numpy as np

from posevi import Pose
from posevi.datasets import Sequence
from posevi.geometry import Array
from posevi.vision.rectification import Rectification, rectification_of
from posevi.vision.stereo import disparity_at_1_m


def lucas_kanade(sequence: Sequence) -> Array:
    """Track corners forwards and backwards, for depth and for motion, then solvePnPRansac."""

    def follow(source: Array, target: Array, pixels: Array) -> tuple[Array, Array]:
        search = {"winSize": (15, 15), "maxLevel": 4}
        there = cv2.calcOpticalFlowPyrLK(source, target, pixels, None, **search)[0]
        back = cv2.calcOpticalFlowPyrLK(target, source, there, None, **search)[0]
        return there, np.linalg.norm(back - pixels, axis=1) < 0.7

    optics, motions, last = _optics(sequence), [], None
    for left, right in _pairs(sequence, optics):
        if last:
            image, corners, points = last
            found, kept = follow(image, left, corners)
            motions.append(_motion(points[kept], found[kept], optics, 1.5))
        corners = cv2.goodFeaturesToTrack(left, 800, 0.005, 10).reshape(-1, 2)
        found, kept = follow(left, right, corners)
        disparity, off_row = (corners - found).T
        kept &= (disparity > 1) & (np.abs(off_row) < 1.5)
        last = left, corners[kept], _points(corners[kept], disparity[kept], optics)
    return _chained(motions, optics)


def orb_and_sgbm(sequence: Sequence) -> Array:
    """The usual recipe: ORB, Lowe's ratio test, SGBM depth and solvePnPRansac."""
    detector, matcher = cv2.ORB.create(3000), cv2.BFMatcher(cv2.NORM_HAMMING)
    stereo = cv2.StereoSGBM.create(0, 128, 5, 200, 800, mode=cv2.STEREO_SGBM_MODE_SGBM_3WAY)
    optics, motions, points, known = _optics(sequence), [], None, None
    for left, right in _pairs(sequence, optics):
        keypoints, descriptors = detector.detectAndCompute(left, None)
        pixels = cv2.KeyPoint.convert(keypoints).astype(float)
        if points is not None:
            candidates = matcher.knnMatch(known, descriptors, 2)
            clear = [best for best, other in candidates if best.distance < 0.75 * other.distance]
            old, new = np.array([(pair.queryIdx, pair.trainIdx) for pair in clear]).T
            motions.append(_motion(points[old], pixels[new], optics, 2))
        x, y = pixels.astype(int).T
        disparity = stereo.compute(left, right)[y, x] / 16
        near = disparity > 1
        points, known = _points(pixels[near], disparity[near], optics), descriptors[near]
    return _chained(motions, optics)


def dense_rgbd(sequence: Sequence, kind: str) -> Array:
    """OpenCV 5's ``cv2.Odometry`` of a ``kind``: RGB, DEPTH or RGB_DEPTH, on undistorted images.

    Where it finds no motion, the last one is kept.
    """
    optics, settings = _optics(sequence), cv2.OdometrySettings()
    settings.setCameraMatrix(optics.camera.K.astype(np.float32))
    kind_of_odometry = getattr(cv2, f"OdometryType_{kind}")
    odometry = cv2.Odometry(kind_of_odometry, settings, cv2.OdometryAlgoType_COMMON)
    motions, motion, last = [], Pose.identity(), None
    for frame in sequence.frames:
        depth, image = optics.depth(sequence.depth(frame)), optics.image(sequence.left(frame))
        new = cv2.OdometryFrame(depth, image)
        odometry.prepareFrame(new)
        if last is not None:
            found, matrix = odometry.compute(last, new)
            motion = Pose.from_matrix(matrix) if found else motion
            motions.append(motion)
        last = new
    return _chained(motions, optics)


def _optics(sequence: Sequence) -> Rectification:
    return rectification_of(sequence.rig, sequence.left(sequence.frames[0]).shape)


def _pairs(sequence: Sequence, optics: Rectification) -> Iterator[tuple[Array, Array]]:
    for frame in sequence.frames:
        yield optics.image(sequence.left(frame)), optics.image(sequence.right(frame), 1)


def _points(pixels: Array, disparity: Array, optics: Rectification) -> Array:
    return optics.camera.unproject(pixels) * (disparity_at_1_m(optics.rig) / disparity)[:, None]


def _motion(points: Array, pixels: Array, optics: Rectification, threshold_px: float) -> Pose:
    found = cv2.solvePnPRansac(
        points, pixels, optics.camera.K, None, reprojectionError=threshold_px
    )
    return Pose.from_opencv(*found[1:3])


def _chained(motions: list[Pose], optics: Rectification) -> Array:
    first = optics.left_from_cam.inverse()
    poses = accumulate(motions, lambda pose, motion: pose @ motion.inverse(), initial=first)
    return np.array([(pose @ optics.left_from_cam).matrix for pose in poses])
