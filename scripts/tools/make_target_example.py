"""Write the photographs of targets in data/example/, and their overlays in docs/images/.

python -m scripts.tools.make_target_example
"""

import cv2
import numpy as np

from posevi import Pose
from posevi.cli.app import main as posevi
from scripts.tools.make_example import CAMERA, FOLDER, HEIGHT, WIDTH
from scripts.tools.printed import Sheet, charuco_sheet, looking_at, marker_sheet, photograph

PICTURES = FOLDER.parents[1] / "docs" / "images"
BOARD, BOARD_SEEN_FROM = "charuco:7x5:0.04:0.03:5x5_100", (0.25, 0.4, -0.33)
TAGS_SEEN_FROM = (0.55, -0.9, 0.6)
LAYOUT = """\
# Metres. The floor is z = 0, and the wall y = 0.6.
family: 36h11
side: 0.12
markers:
  - {id: 0, position: [0, 0, 0]}
  - {id: 1, position: [0.5, 0.2, 0], rotation_deg: [0, 0, 30]}
  - {id: 2, position: [-0.4, 0.6, 0.25], rotation_deg: [90, 0, 0]}
  - {id: 3, position: [0.3, 0.6, 0.3], rotation_deg: [90, 0, 0]}
"""


def surface(shade, world_from_sheet, seed):
    """Six metres square, with a grain like wood's."""
    grain = np.random.default_rng(seed).normal(shade, 9, (900, 40)).astype(np.float32)
    image = cv2.convertScaleAbs(cv2.resize(grain, (1800, 1800), interpolation=cv2.INTER_CUBIC))
    return Sheet(image, np.array([[300.0, 0, 900], [0, 300, 900]]), world_from_sheet)


def board_photograph():
    sheets = [surface(120, Pose.identity(), 0), charuco_sheet(7, 5, 0.04, 0.03, "5x5_100")]
    return sheets, looking_at((0.14, 0.115, 0), BOARD_SEEN_FROM, up=(0, 0, -1))


def tags_photograph():
    upright = np.radians([90, 0, 0])
    wall = surface(175, Pose.from_opencv(upright, (0, 0.6, 3)), 1)
    tags = [
        marker_sheet("36h11", 0, 0.12),
        marker_sheet("36h11", 1, 0.12).at(Pose.from_opencv(np.radians([0, 0, 30]), (0.5, 0.2, 0))),
        marker_sheet("36h11", 2, 0.12).at(Pose.from_opencv(upright, (-0.4, 0.6, 0.25))),
        marker_sheet("36h11", 3, 0.12).at(Pose.from_opencv(upright, (0.3, 0.6, 0.3))),
    ]
    sheets = [surface(110, Pose.identity(), 0), wall, *tags]
    return sheets, looking_at((0.08, 0.3, 0.1), TAGS_SEEN_FROM, up=(0, 0, 1))


def main():
    (FOLDER / "layout.yaml").write_text(LAYOUT)
    for name, scene, target in (
        ("board", board_photograph(), BOARD),
        ("tags", tags_photograph(), "apriltag:36h11:0.12"),
    ):
        grey = photograph(*scene, CAMERA, (WIDTH, HEIGHT), noise=1.0)
        cv2.imwrite(str(FOLDER / f"{name}.jpg"), grey, [cv2.IMWRITE_JPEG_QUALITY, 85])
        flags = ["--camera", FOLDER / "camera.yaml", "--target", target]
        overlay = ["--overlay", PICTURES / f"locate-{name}.jpg"]
        posevi(["locate", *map(str, [FOLDER / f"{name}.jpg", *flags, *overlay])])


if __name__ == "__main__":
    main()
