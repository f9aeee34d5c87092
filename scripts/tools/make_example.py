"""Write data/example/: a box seen through a wide lens, with noisy pixels and some wrong matches.

python -m scripts.tools.make_example
"""

import itertools
from pathlib import Path

import cv2
import numpy as np

from posevi import Camera, Pose

FOLDER = Path(__file__).resolve().parents[2] / "data" / "example"
WIDTH, HEIGHT = 960, 600
CAMERA = Camera.from_opencv(
    [[820, 0, 478.5], [0, 818, 301.2], [0, 0, 1]], [-0.21, 0.06, 0.0008, -0.0005, 0]
)
POSITION, TARGET = np.array([1.0, 0.9, 0.7]), np.array([0.25, 0.2, 0.12])
SQUARE_M, SQUARES = 0.1, np.array([6, 4, 3])  # the box's chequer, and its size in squares
NOISE_PX, WRONG_MATCHES = 0.3, 6


def true_pose():
    """cam_from_world for a level camera at POSITION that looks at TARGET; the world's z is up."""
    forward = (TARGET - POSITION) / np.linalg.norm(TARGET - POSITION)
    right = np.cross(forward, [0, 0, 1])
    right /= np.linalg.norm(right)
    return Pose(np.column_stack([right, np.cross(forward, right), forward]), POSITION).inverse()


def squares():
    """The corners and the shade of each square on the three faces that the camera sees."""
    for normal in range(3):
        along, across = (axis for axis in range(3) if axis != normal)
        for i, j in itertools.product(range(SQUARES[along]), range(SQUARES[across])):
            corners = np.tile(SQUARES, (4, 1))
            corners[:, along], corners[:, across] = [i, i + 1, i + 1, i], [j, j, j + 1, j + 1]
            yield corners * SQUARE_M, 25 * normal + (50, 110)[(i + j + normal) % 2]


def main():
    pose, noise = true_pose(), np.random.default_rng(0)
    image = np.full((HEIGHT, WIDTH), 35, np.uint8)
    for corners, shade in squares():
        outline = np.rint(16 * CAMERA.project(pose.apply(corners))).astype(np.int32)
        cv2.fillConvexPoly(image, outline, shade, cv2.LINE_AA, shift=4)
    points = np.unique(np.vstack([corners for corners, _ in squares()]), axis=0)
    pixels = CAMERA.project(pose.apply(points)) + noise.normal(0, NOISE_PX, (len(points), 2))
    wrong = noise.choice(len(points), WRONG_MATCHES, replace=False)
    pixels[wrong] += noise.normal(0, 25, (WRONG_MATCHES, 2))

    FOLDER.mkdir(parents=True, exist_ok=True)
    cv2.imwrite(str(FOLDER / "image.png"), image, [cv2.IMWRITE_PNG_COMPRESSION, 9])
    header = f"# Metres and pixels. The camera stands at {POSITION.tolist()}.\nX,Y,Z,u,v"
    rows = np.hstack([points, pixels])
    np.savetxt(FOLDER / "points.csv", rows, "%.2f", ",", header=header, comments="")
    storage = cv2.FileStorage(str(FOLDER / "camera.yaml"), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", WIDTH)
    storage.write("image_height", HEIGHT)
    storage.write("camera_matrix", CAMERA.K)
    storage.write("distortion_coefficients", CAMERA.dist[None])
    storage.release()


if __name__ == "__main__":
    main()
