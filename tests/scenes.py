"""Generated pose problems with a known answer."""

from dataclasses import dataclass, replace

import numpy as np

from posevi import Camera, Pose
from posevi.geometry import so3

SIZE = np.array([1280, 720])
LENSES = {
    "pinhole": (None, "pinhole"),
    "dist4": ([-0.2, 0.05, 1e-3, -2e-3], "pinhole"),
    "dist5": ([-0.25, 0.1, 1e-3, -2e-3, -0.01], "pinhole"),
    "dist8": ([0.3, -0.1, 1e-3, -2e-3, 0.02, 0.5, -0.05, 0.03], "pinhole"),
    "dist12": (
        [0.3, -0.1, 1e-3, -2e-3, 0.02, 0.5, -0.05, 0.03, 2e-3, -1e-3, 3e-3, 1e-3],
        "pinhole",
    ),
    "dist14": (
        [0.3, -0.1, 1e-3, -2e-3, 0.02, 0.5, -0.05, 0.03, 2e-3, -1e-3, 3e-3, 1e-3, 0.02, -0.03],
        "pinhole",
    ),
    "fisheye": ([-0.02, 0.01, -0.004, 0.001], "fisheye"),
    "double_sphere": ([-0.2, 0.58], "double_sphere"),
    "eucm": ([0.62, 1.05], "eucm"),
}
OPENCV_LENSES = [name for name, (_, model) in LENSES.items() if model in ("pinhole", "fisheye")]


def make_camera(lens="pinhole", focal=800.0, skew=0.0):
    K = [[focal, skew, 640], [0, 1.02 * focal, 360], [0, 0, 1]]
    return Camera.from_opencv(K, *LENSES[lens])


def random_pose(rng, angle=None, distance=3.0):
    axis, direction = (v / np.linalg.norm(v) for v in rng.normal(size=(2, 3)))
    angle = rng.uniform(0, np.pi) if angle is None else angle
    return Pose(so3.exp(axis * angle), direction * distance)


@dataclass(frozen=True)
class Scene:
    points3d: np.ndarray
    points2d: np.ndarray
    camera: Camera
    truth: Pose
    genuine: np.ndarray

    @property
    def args(self):
        return self.points3d, self.points2d, self.camera

    def error(self, pose):
        """The angle in degrees, and the distance between the cameras."""
        difference = self.truth @ pose.inverse()
        return difference.angle_deg, np.linalg.norm(difference.translation)

    def rms(self, pose):
        errors = (self.camera.project(pose.apply(self.points3d)) - self.points2d)[self.genuine]
        return np.sqrt((errors**2).sum(axis=1).mean())

    def start(self, angle_deg=5.0, distance=0.3, seed=0):
        return (
            random_pose(np.random.default_rng(seed), np.radians(angle_deg), distance) @ self.truth
        )

    def with_outliers(self, share, seed=0):
        rng = np.random.default_rng(seed + 1000)
        wrong = rng.permutation(len(self.points2d)) < share * len(self.points2d)
        pixels = np.where(wrong[:, None], rng.uniform(0, SIZE, self.points2d.shape), self.points2d)
        return replace(self, points2d=pixels, genuine=~wrong)


def covariance_scores(result, truth):
    """The squared Mahalanobis distance from the truth, and the squares of the rotation's and the
    position's errors in units of their reported ones. Their means should be 6, 1 and 1.
    """
    pose, off = result.cam_from_world, truth @ result.cam_from_world.inverse()
    error = np.r_[so3.log(pose.rotation.T @ truth.rotation), truth.translation - pose.translation]
    return (
        error @ np.linalg.solve(result.covariance, error),
        (off.angle_deg / result.rotation_sd_deg) ** 2,
        off.translation @ off.translation / result.position_sd**2,
    )


def observe(in_camera, camera, noise, rng, truth=None):
    truth = truth or random_pose(rng)
    pixels = camera.project(in_camera) + noise * rng.normal(size=(len(in_camera), 2))
    return Scene(
        truth.inverse().apply(in_camera), pixels, camera, truth, np.ones(len(pixels), bool)
    )


def cloud(n=100, noise=0.5, seed=0, camera=None, depths=(4, 20), truth=None):
    """Points that fill the image, at random depths."""
    rng, camera = np.random.default_rng(seed), camera or make_camera()
    rays = make_camera(focal=camera.K[0, 0]).unproject(rng.uniform(0, SIZE, (n, 2)))
    return observe(rays * rng.uniform(*depths, (n, 1)), camera, noise, rng, truth)


def plane(n=4, noise=0.3, seed=0, camera=None, distance=3.0, tilt_deg=35.0):
    """The corners of a unit square, and further points inside it."""
    rng, camera = np.random.default_rng(seed), camera or make_camera()
    corners = [[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]]
    flat = np.c_[np.r_[corners, rng.uniform(-0.5, 0.5, (n - 4, 2))], np.zeros(n)]
    roll, spin = (so3.exp([0, 0, angle]) for angle in rng.uniform(0, 2 * np.pi, 2))
    middle = camera.unproject(rng.uniform(0.35, 0.65, 2) * SIZE)[0] * distance
    truth = Pose(roll @ so3.exp([np.radians(tilt_deg), 0, 0]) @ spin, middle)
    return observe(truth.apply(flat), camera, noise, rng, truth)
