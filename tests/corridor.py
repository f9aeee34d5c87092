"""A quickly rendered drive between two walls, with exact poses and depths."""

import functools

import cv2
import numpy as np

from posevi import Camera, Pose
from posevi.formats.trajectories import format_kitti
from posevi.geometry import RectifiedRig

WIDTH, HEIGHT = 720, 240
CAMERA = Camera.from_opencv([[420, 0, 358], [0, 420, 115], [0, 0, 1]])
CAM0_FROM_LIDAR = np.array([[0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0]])
# Each camera from camera 0. The colour pair's offsets are ten times KITTI's, up and forwards.
OFFSETS = np.array([(0, 0, 0), (-0.54, 0, 0), (0.06, -0.005, 0.04), (-0.47, 0.005, 0.05)])
_PLANES = ((1, 1.65), (0, -7.0), (0, 9.0), (2, 50.0))  # the axis that each cuts, and where
_RAYS = CAMERA.unproject(np.mgrid[:HEIGHT, :WIDTH][::-1].reshape(2, -1).T).astype(np.float32)


def shift(offset):
    return Pose(np.eye(3), offset)


def rig(colour=False):
    left, right = OFFSETS[2:] if colour else OFFSETS[:2]
    return RectifiedRig(CAMERA, shift(left), shift(right - left))


@functools.cache
def pose(place):
    """world_from_cam0, 0.8 m a place along a gentle bend."""
    step = Pose.from_opencv((0, 0.01, 0), (0, 0, 0.8))
    return pose(place - 1) @ step if place else Pose.identity()


@functools.cache
def texture(seed=0):
    noise = np.random.default_rng(seed).normal(size=(3, 512, 1024)).astype(np.float32)
    layers = (
        size * cv2.GaussianBlur(n, (0, 0), size) for n, size in zip(noise, (2, 5, 12), strict=True)
    )
    return np.clip(128 + 70 * sum(layers), 0, 255)


@functools.cache
def render(place, camera=0):
    """The grey levels, and the depth of every pixel."""
    world_from_cam = pose(place) @ shift(-OFFSETS[camera])
    origin, rays = world_from_cam.translation, _RAYS @ world_from_cam.rotation.T.astype(np.float32)
    with np.errstate(divide="ignore"):
        depths = np.array([(where - origin[axis]) / rays[:, axis] for axis, where in _PLANES])
    depth = np.where(depths > 0, depths, np.inf).min(axis=0)
    x, y, z = (origin + rays * depth[:, None]).T.reshape(3, HEIGHT, WIDTH).astype(np.float32)
    across, along = 14 * (x + y), np.where(z < 49.9, 7 * z, 14 * y)
    grey = cv2.remap(texture(), across, along, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT)
    return grey, depth.reshape(HEIGHT, WIDTH)


def photo(place, camera=0, seed=0, edit=None):
    grey = render(place, camera)[0]
    noise = np.random.default_rng([seed, camera]).standard_normal(grey.shape, np.float32)
    return np.clip((edit(grey) if edit else grey) + noise, 0, 255).astype(np.uint8)


def moved(grey, x, y=0.0):
    matrix = np.array([[1, 0, x], [0, 1, y]], float)
    return cv2.warpAffine(grey, matrix, grey.shape[::-1], None, cv2.INTER_CUBIC, cv2.BORDER_REFLECT)


def true_depth(place, pixels, camera=0):
    x, y = np.rint(pixels).astype(int).T
    return render(place, camera)[1][y, x]


def scan(place):
    """Points in camera 0's frame, on scan lines four pixels apart."""
    return (_RAYS.reshape(HEIGHT, WIDTH, 3) * render(place)[1][:, :, None])[::4, ::2].reshape(-1, 3)


def write(root, places, edit=None, cameras=(0, 1)):
    """Sequence 00 in KITTI's layout. ``edit(grey, frame, camera)`` may change each image."""
    folder = root / "sequences/00"
    for camera in cameras:
        (folder / f"image_{camera}").mkdir(parents=True)
        for frame, place in enumerate(places):
            change = edit and functools.partial(edit, frame=frame, camera=camera)
            cv2.imwrite(str(image_file(root, frame, camera)), photo(place, camera, frame, change))
    matrices = [CAMERA.K @ shift(offset).matrix[:3] for offset in OFFSETS]
    rows = format_kitti(np.array([*matrices, CAM0_FROM_LIDAR])).splitlines(keepends=True)
    keys = ("P0: ", "P1: ", "P2: ", "P3: ", "Tr: ")
    (folder / "calib.txt").write_text("".join(map(str.__add__, keys, rows)))
    (root / "poses").mkdir()
    (root / "poses/00.txt").write_text(format_kitti(truth(places)))
    return root


def write_scan(root, frame, place):
    points = scan(place) @ CAM0_FROM_LIDAR[:, :3]
    (root / "sequences/00/velodyne").mkdir(exist_ok=True)
    np.pad(points, ((0, 0), (0, 1))).astype("<f4").tofile(
        root / f"sequences/00/velodyne/{frame:06d}.bin"
    )


def image_file(root, frame, camera=0):
    return root / f"sequences/00/image_{camera}/{frame:06d}.png"


def truth(places):
    return np.array([(pose(places[0]).inverse() @ pose(place)).matrix for place in places])


def errors_m(poses, places):
    return np.linalg.norm((poses - truth(places))[:, :3, 3], axis=1)
