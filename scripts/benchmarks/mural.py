"""A generated place of any length, with its photographs and COLMAP model: a folded, painted wall.

x runs along the wall, y down, and z from the photographers towards it.
"""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import cv2
import numpy as np

from posevi import Camera, Pose
from posevi.formats.colmap_writing import write_new_model
from posevi.geometry import Array
from posevi.vision.pyramid import Grey
from posevi.vision.sift import find_features

PANEL, HEIGHT, DISTANCE = 2.0, 5.0, 6.0  # a photograph is taken opposite each panel
_IN_SIGHT = 4  # the number of panels to each side
_NOISE_PX = 0.1  # of the model's observations


@dataclass(frozen=True)
class Mural:
    photos: int = 10
    width: int = 320  # of a photograph
    points_per_panel: int = 160
    corners: bool = False  # the model's points are corners, not SIFT keypoints
    seed: int = 0

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.width * 3 // 4

    @property
    def camera(self) -> Camera:
        focal, (x, y) = 0.9 * self.width, (np.array(self.size) - 1) / 2
        return Camera.from_opencv([[focal, 0, x], [0, focal, y], [0, 0, 1]])

    def pose(self, place: float) -> Pose:
        """``cam_from_world`` of a hand-held camera; the model's stand at whole numbers."""
        rng = np.random.default_rng([self.seed, 0, round(100 * place)])
        centre = rng.normal([PANEL * (place + 0.5), 0, 0], [0.2, 0.1, 0.4])
        return Pose.from_opencv(rng.normal(0, [0.04, 0.12, 0.03]), centre).inverse()

    def photograph(self, cam_from_world: Pose, camera: Camera | None = None) -> Grey:
        """As a pinhole camera sees the wall."""
        image = np.full(self.size[::-1], 128, np.uint8)
        image_from_world = (camera or self.camera).K @ cam_from_world.matrix[:3]
        for panel in self._panels_near(cam_from_world):
            paint, world_from_paint = self._panel(panel)
            warp = image_from_world @ world_from_paint
            cv2.warpPerspective(paint, warp, self.size, image, borderMode=cv2.BORDER_TRANSPARENT)
        return image

    def write(self, folder: Path) -> None:
        """The photographs in ``folder/images``, and the model in ``folder/sparse``."""
        (folder / "images").mkdir(parents=True, exist_ok=True)
        names = [f"{view:05}.jpg" for view in range(self.photos)]
        poses = [self.pose(view) for view in range(self.photos)]
        points, observations = [], []
        for view, (name, pose) in enumerate(zip(names, poses, strict=True)):
            cv2.imwrite(str(folder / "images" / name), self.photograph(pose))
            points.append(self._points_on(view))
        starts = np.cumsum([0, *map(len, points)])
        points3d = np.vstack(points)
        for view, pose in enumerate(poses):
            near = np.concatenate([np.arange(*starts[p : p + 2]) for p in self._panels_near(pose)])
            pixels = self.camera.project(pose.apply(points3d[near]))
            seen = np.all((pixels > 0) & (pixels < np.subtract(self.size, 1)), axis=1)
            observations.append((np.full(seen.sum(), view), near[seen], pixels[seen]))
        view, point, points2d = map(np.concatenate, zip(*observations, strict=True))
        points2d += np.random.default_rng(self.seed).normal(0, _NOISE_PX, points2d.shape)
        write_new_model(
            folder / "sparse",
            names=names,
            cameras=self.camera,
            sizes=self.size,
            cam_from_world=poses,
            points3d=points3d,
            view=view,
            point=point,
            points2d=points2d,
        )

    def _panels_near(self, cam_from_world: Pose) -> list[int]:
        """The farthest first, so that nearer ones paint over them."""
        opposite = int(cam_from_world.inverse().translation[0] // PANEL)
        near = range(max(opposite - _IN_SIGHT, 0), min(opposite + _IN_SIGHT + 1, self.photos))
        return sorted(near, key=lambda panel: -abs(panel - opposite))

    def _points_on(self, panel: int) -> Array:
        paint, world_from_paint = self._panel(panel)
        if self.corners:
            pixels = cv2.goodFeaturesToTrack(paint, self.points_per_panel, 0.01, 5).reshape(-1, 2)
        else:
            pixels = np.unique(find_features(paint).pixels, axis=0)
            pixels = np.random.default_rng(panel).permutation(pixels)[: self.points_per_panel]
        return np.column_stack([pixels, np.ones(len(pixels))]) @ world_from_paint[:3].T

    @lru_cache(4 * _IN_SIGHT)  # noqa: B019 - a Mural is a few numbers
    def _panel(self, panel: int) -> tuple[Grey, Array]:
        """Its picture, and the (4, 3) map from that picture's pixels to the world."""
        rng = np.random.default_rng([self.seed, 1, panel])
        columns, rows = (round(side * self.camera.K[0, 0] / DISTANCE) for side in (PANEL, HEIGHT))
        clouds = sum(
            cv2.resize(
                rng.normal(size=(rows // grain + 2, columns // grain + 2)),
                (columns, rows),
                interpolation=cv2.INTER_CUBIC,
            )
            for grain in (5, 10, 20, 40)
        )
        left, right = self._fold(panel), self._fold(panel + 1)
        across, down = (right - left) / (columns - 1), [0, HEIGHT / (rows - 1), 0]
        world_from_paint = np.vstack([np.column_stack([across, down, left]), [0, 0, 1]])
        return np.clip(128 + 30 * clouds, 0, 255).astype(np.uint8), world_from_paint

    def _fold(self, number: int) -> Array:
        """The top of the edge at which two panels meet."""
        depth = np.random.default_rng([self.seed, 2, number]).uniform(-0.7, 0.7)
        return np.array([PANEL * number, -HEIGHT / 2, DISTANCE + depth])
