"""Write data/example/bundle.txt: photographs from all round an object, with a rough start.

python -m scripts.tools.make_bundle_example
"""

import numpy as np

from posevi import Camera, Pose
from posevi.formats.bal import BalProblem, write_bal
from scripts.benchmarks.bundle_scenes import FOCAL, object_scan
from scripts.tools.make_example import FOLDER


def main() -> None:
    scene = object_scan(views=14, points=150, track=5, noise=0.04)
    poses = [Pose(*pose) for pose in zip(scene.rotations, scene.translations, strict=True)]
    cameras = [Camera.from_opencv(np.diag([FOCAL, FOCAL, 1.0]))] * len(poses)
    rows = scene.view, scene.point, scene.points2d.round(2)
    write_bal(FOLDER / "bundle.txt", BalProblem(poses, cameras, scene.points3d.round(3), *rows))


if __name__ == "__main__":
    main()
