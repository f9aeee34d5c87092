"""`posevi.locate` beside OpenCV's detector, cornerSubPix and IPPE, on rendered AprilTags.

python -m scripts.benchmarks.targets
"""

import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

import posevi
from posevi import Camera, Pose
from posevi.formats.marker_layouts import UNIT_MARKER
from posevi.render.pictures import write_video
from posevi.vision.targets.families import dictionary_of
from scripts.tools.printed import looking_at, marker_sheet, photograph

SIZE, SIDE, STILLS, FRAMES = (1280, 720), 0.1, 60, 120
CAMERA = Camera.from_opencv([[900, 0, 639.5], [0, 900, 359.5], [0, 0, 1]], [-0.1, 0.02, 0, 0])
SHEET, TARGET = marker_sheet("36h11", 0, SIDE), f"apriltag:36h11:{SIDE}"
FLIPPED_DEG = 15


def pose_of(width_px, tilt_deg, around):
    tilt = np.radians(tilt_deg)
    direction = np.array(
        [np.sin(tilt) * np.cos(around), np.sin(tilt) * np.sin(around), np.cos(tilt)]
    )
    return looking_at((0, 0, 0), direction * CAMERA.K[0, 0] * SIDE / width_px)


def pictures_of(poses):
    return [
        photograph([SHEET], pose, CAMERA, SIZE, blur_px=0.9, noise=4, seed=seed)
        for seed, pose in enumerate(poses)
    ]


def by_opencv(image):
    """The pose and that it is trusted, as OpenCV gives no status; None without a marker."""
    settings = cv2.aruco.DetectorParameters()
    settings.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    settings.minMarkerPerimeterRate = 0.025
    quads = cv2.aruco.ArucoDetector(dictionary_of("36h11"), settings).detectMarkers(image)[0]
    if not len(quads):
        return None
    problem = SIDE * UNIT_MARKER, quads[0].reshape(4, 2), CAMERA.K, CAMERA.dist
    return Pose.from_opencv(*cv2.solvePnP(*problem, flags=cv2.SOLVEPNP_IPPE_SQUARE)[1:]), True


def answers_of(rows):
    markers = (row.markers[0] if row.markers else None for row in rows)
    return [(m.cam_from_marker, m.ok) if m and m.cam_from_marker else None for m in markers]


def report(case, poses, **contenders):
    for name, run in contenders.items():
        start = time.process_time()
        answers = run()
        cpu_ms = 1000 * (time.process_time() - start) / len(poses)
        found = [(*answer, truth) for answer, truth in zip(answers, poses, strict=True) if answer]
        trusted = np.array([ok for _, ok, _ in found])
        turns = np.array([(pose @ truth.inverse()).angle_deg for pose, _, truth in found])
        far = [np.linalg.norm(p.translation) / np.linalg.norm(t.translation) for p, _, t in found]
        flipped = turns > FLIPPED_DEG
        print(
            f"| {case} | {name} | {len(found)} | {100 * np.median(abs(np.array(far) - 1)):.2f}% "
            f"| {np.median(turns):.2f}° | {flipped.sum()} | {trusted.sum()} "
            f"| {(flipped & trusted).sum()} | {cpu_ms:.0f} |"
        )


def stills(narrowest, widest):
    draws = np.random.default_rng(0).uniform((narrowest, 10, 0), (widest, 60, 6.28), (STILLS, 3))
    poses = [pose_of(*draw) for draw in draws]
    images = pictures_of(poses)
    posevi.locate(images[0], CAMERA, target=TARGET)
    report(
        f"{STILLS} images, {narrowest} to {widest} px",
        poses,
        OpenCV=lambda: list(map(by_opencv, images)),
        posevi=lambda: answers_of(posevi.locate(images, CAMERA, target=TARGET)),
    )


def clip():
    widths, turns = np.geomspace(120, 18, FRAMES), np.linspace(0, 1.5, FRAMES)
    poses = [pose_of(width, 30, around) for width, around in zip(widths, turns, strict=True)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "clip.mp4")
        write_video(path, (cv2.cvtColor(one, cv2.COLOR_GRAY2BGR) for one in pictures_of(poses)), 30)
        video = cv2.VideoCapture(str(path))
        report(
            f"{FRAMES} frames, from 120 to 18 px",
            poses,
            OpenCV=lambda: [by_opencv(video.read()[1]) for _ in poses],
            posevi=lambda: answers_of(posevi.locate(path, CAMERA, target=TARGET)),
        )


def main():
    cv2.setNumThreads(1)
    print("| tag's width | | found | distance | rotation | flipped | trusted | both | CPU ms |")
    print("| --- " * 9 + "|")
    stills(14, 30)
    stills(30, 120)
    clip()


if __name__ == "__main__":
    main()
