"""Write data/example/court.*: a broadcast frame of a tennis court, and ten clicks on its lines.

python -m scripts.tools.make_court_example
"""

import itertools

import cv2
import numpy as np

from posevi import Camera, Pose
from posevi.geometry import so3
from scripts.tools.make_example import FOLDER

WIDTH, HEIGHT, FOCAL_PX, NOISE_PX = 1280, 720, 2100, 0.8
POSITION = np.array([3.0, -34.0, 12.0])  # behind a baseline; the net's middle is the origin
CAMERA = Camera.from_opencv(
    [[FOCAL_PX, 0, (WIDTH - 1) / 2], [0, FOCAL_PX, (HEIGHT - 1) / 2], [0, 0, 1]]
)
POSE = Pose(so3.exp([0, 0, 0.09]) @ so3.exp([-np.radians(110.8), 0, 0]), POSITION).inverse()
DOUBLES, SINGLES, BASELINE, SERVICE, HALF_LINE = 5.485, 4.115, 11.885, 6.4, 0.04  # metres


def pixels(ground):
    return CAMERA.project(POSE.apply(np.c_[ground, np.zeros(len(ground))]))


def paint(image, x, y, colour, margin=HALF_LINE):
    """The rectangle that spans ``x`` and ``y``, and a margin around it."""
    (left, right), (near, far) = (np.add(span, [-margin, margin]) for span in (x, y))
    corners = pixels([[left, near], [right, near], [right, far], [left, far]])
    cv2.fillPoly(image, [np.round(16 * corners).astype(np.int32)], colour, cv2.LINE_AA, shift=4)


def main():
    image, white = np.full((HEIGHT, WIDTH, 3), (80, 120, 70), np.uint8), (240, 240, 240)
    paint(image, (-DOUBLES, DOUBLES), (-BASELINE, BASELINE), (150, 95, 55))
    paint(image, (0, 0), (-SERVICE, SERVICE), white)
    for side in (-1, 1):
        for x in (side * DOUBLES, side * SINGLES):
            paint(image, (x, x), (-BASELINE, BASELINE), white)
        for half_width, y in ((DOUBLES, side * BASELINE), (SINGLES, side * SERVICE)):
            paint(image, (-half_width, half_width), (y, y), white)
    cv2.imwrite(str(FOLDER / "court.png"), image, [cv2.IMWRITE_PNG_COMPRESSION, 9])

    corners = itertools.product((-DOUBLES, DOUBLES), (-BASELINE, BASELINE))
    ground = [*corners, *itertools.product((-SINGLES, 0, SINGLES), (-SERVICE, SERVICE))]
    clicks = pixels(ground) + np.random.default_rng(0).normal(0, NOISE_PX, (len(ground), 2))
    rows = [f"{x},{y},0,{u:.0f},{v:.0f}" for (x, y), (u, v) in zip(ground, clicks, strict=True)]
    truth = f"The camera stands at {POSITION.tolist()}, with a focal length of {FOCAL_PX} px."
    lines = [f"# Metres and pixels. {truth}", "X,Y,Z,u,v", *rows, ""]
    (FOLDER / "court.csv").write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main()
