"""The time of `posevi.locate` beside that of OpenCV's detector and solver, for every target.

python -m scripts.benchmarks.target_speed

Each target is rendered in front of the demo drive's street. With POSEVI_TEST_DATA, photographs are
timed too. Times are CPU time on one thread, the least of several turns.
"""

import os
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

import posevi
from posevi import Camera, Pose
from posevi.datasets import open_sequence
from posevi.formats.marker_layouts import UNIT_MARKER
from posevi.render.pictures import write_video
from posevi.vision.targets.families import dictionary_of
from scripts.tools import printed

SIZE, FRAMES = (1280, 720), 120
CAMERA = Camera.from_opencv([[900, 0, 639.5], [0, 900, 359.5], [0, 0, 1]], [-0.1, 0.02, 0, 0])
STOP = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 30, 0.01)


def opencv_for(target, camera):
    """OpenCV's usual way from a picture to the poses, with its detector made beforehand."""
    kind, *fields = target.split(":")
    lens, size = (camera.K, camera.dist), None
    if "x" in fields[0] and "_" not in fields[0]:
        size = tuple(map(int, fields[0].split("x")))
        y, x = np.indices(size[::-1]).reshape(2, -1)
        points = np.column_stack([2 * x + y % 2 if kind == "acircles" else x, y, 0.0 * x])
    settings = cv2.aruco.DetectorParameters()
    settings.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    settings.markerBorderBits = 2 if kind == "aprilgrid" else 1
    family = dictionary_of(next((f for f in fields if "_" in f or "h" in f), "36h11"))
    detector = cv2.aruco.ArucoDetector(family, settings)

    def chessboard(image):
        flags = (
            cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
        )
        found, corners = cv2.findChessboardCorners(image, size, flags=flags)
        if found:
            cv2.solvePnP(points, cv2.cornerSubPix(image, corners, (11, 11), (-1, -1), STOP), *lens)

    def circles(image):
        flags = cv2.CALIB_CB_ASYMMETRIC_GRID if kind == "acircles" else cv2.CALIB_CB_SYMMETRIC_GRID
        found, centres = cv2.findCirclesGrid(image, size, flags=flags)
        if found:
            cv2.solvePnP(points, centres, *lens)

    def markers(image):
        for quad in detector.detectMarkers(image)[0]:
            cv2.solvePnP(UNIT_MARKER, quad[0], *lens, flags=cv2.SOLVEPNP_IPPE_SQUARE)

    def marker_board(image):
        corners, ids = find(image)[:2]
        if ids is not None and len(ids) > 3:
            cv2.solvePnP(*board.matchImagePoints(corners, ids), *lens)

    if kind == "charuco":
        board = cv2.aruco.CharucoBoard(size, float(fields[1]), float(fields[2]), family)
        find = cv2.aruco.CharucoDetector(board).detectBoard
    elif kind in ("gridboard", "aprilgrid"):
        board, find = cv2.aruco.GridBoard(size, 1.0, 0.3, family), detector.detectMarkers
    ways = {"chessboard": chessboard, "circles": circles, "acircles": circles}
    return ways.get(kind, marker_board if size else markers)


def prints():
    """Each target, with its sheets."""
    tags = [
        printed.marker_sheet("36h11", k, 0.08).at(Pose.from_opencv((np.pi, 0, 0), place))
        for k, place in enumerate([(0, 0, 0), (0.24, 0, 0), (0, 0.16, 0), (0.24, 0.16, 0)])
    ]
    upwards = Pose.from_opencv((np.pi, 0, 0), (0, 0.2, 0))
    return {
        "chessboard:9x6:0.03": [printed.chessboard_sheet(9, 6, 0.03)],
        "circles:7x5:0.04": [printed.circles_sheet(7, 5, 0.04)],
        "acircles:4x11:0.02": [printed.circles_sheet(4, 11, 0.02, True)],
        "charuco:7x5:0.04:0.03:5x5_100": [printed.charuco_sheet(7, 5, 0.04, 0.03, "5x5_100")],
        "gridboard:5x3:0.048:0.012:5x5_100": [printed.gridboard_sheet(5, 3, 0.048, "5x5_100")],
        "aprilgrid:6x6:0.03:0.3": [printed.aprilgrid_sheet(6, 6, 0.03).at(upwards)],
        "apriltag:36h11:0.08": tags,
    }


def in_the_street(sheets, turn, street):
    pose = printed.looking_at((0.12, 0.09, 0), (0.12 + 0.3 * np.cos(turn), 0.3, -0.5), (0, -1, 0))
    return printed.photograph(sheets, pose, CAMERA, SIZE, background=street)


def least_ms(calls, turns=5):
    """The contenders take turns, so that both meet the same load on the machine."""
    seconds = np.empty((turns, len(calls)))
    for turn, index in np.ndindex(seconds.shape):
        start = time.process_time()
        calls[index]()
        seconds[turn, index] = time.process_time() - start
    return 1000 * seconds.min(axis=0)


def compare(images, camera, target):
    """posevi's and OpenCV's milliseconds for a picture, and their ratio."""
    opencv = opencv_for(target, camera)
    ours, theirs = least_ms(
        [
            lambda: [posevi.locate(image, camera, target=target) for image in images],
            lambda: list(map(opencv, images)),
        ]
    ) / len(images)
    return f"{ours:.1f} | {theirs:.1f} | {ours / theirs:.2f}"


def frames_per_second(images, target):
    """Of a compressed video, with its decoding, for one core."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "clip.mp4")
        frames = (images[k % len(images)] for k in range(FRAMES))
        write_video(path, (cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR) for frame in frames), 30)
        return 1000 * FRAMES / least_ms([lambda: posevi.locate(path, CAMERA, target=target)], 2)[0]


def rendered():
    street = cv2.resize(open_sequence(None, None, colour=False).stereo(9)[0], SIZE)
    empty = [in_the_street([], 0, street)]
    print("| rendered | posevi | OpenCV | ratio | frames/s | frames/s without it |")
    print("| --- " * 6 + "|")
    for target, sheets in prints().items():
        images = [in_the_street(sheets, turn, street) for turn in np.linspace(0, 0.5, 6)]
        assert all(row.ok for row in posevi.locate(images, CAMERA, target=target)), target
        rates = " | ".join(f"{frames_per_second(clip, target):.0f}" for clip in (images, empty))
        print(f"| `{target.partition(':')[0]}` | {compare(images, CAMERA, target)} | {rates} |")


def photographs(root):
    print("\n| photographs | posevi | OpenCV | ratio |\n" + "| --- " * 4 + "|")
    for folder, calibration, target in (
        ("chessboard", "left_intrinsics.yml", "chessboard:9x6:0.025"),
        ("charuco", "camera.yml", "charuco:5x7:0.04:0.02:6x6_250"),
        ("aruco", "camera.yml", "aruco:6x6_250:0.05"),
        ("apriltag", "camera.json", "apriltag:36h11:0.1651"),
    ):
        images = [cv2.imread(str(file), 0) for file in sorted((root / folder).glob("*.jpg"))]
        camera = posevi.read_camera(root / folder / calibration)
        about = "`{}`, {} of {}×{}".format(folder, len(images), *images[0].shape[::-1])
        print(f"| {about} | {compare(images, camera, target)} |")


def main():
    cv2.setNumThreads(1)
    rendered()
    if data := os.environ.get("POSEVI_TEST_DATA"):
        photographs(Path(data, "targets"))


if __name__ == "__main__":
    main()
