"""Writers of recordings in the layouts other than KITTI's, for any images."""

import json

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from posevi import Pose
from posevi.formats.trajectories import format_tum
from tests.datasets import made_up

START_NS, PERIOD_NS = 1_403_636_579_763_555_584, 50_000_000
BASELINE_M = 0.11
BODY_FROM_CAM = Pose.from_opencv((0.02, -0.03, 1.55), (-0.02, -0.06, 0.01))


def nanoseconds(frame):
    return START_NS + frame * PERIOD_NS


def seconds(frame):
    return nanoseconds(frame) / 10**9


def tiny(camera, count=5):
    return [made_up.picture(frame, camera) for frame in range(count)]


def tiny_depths(count=5, level=2000, dtype=np.uint16):
    """Each says which frame it belongs to."""
    return [np.full((24, 48), level + frame, dtype) for frame in range(count)]


def write_images(folder, images, name=lambda frame: f"{frame:06d}.png"):
    folder.mkdir(parents=True, exist_ok=True)
    for frame, image in enumerate(images):
        if image is not None and name(frame).endswith(".npy"):
            np.save(folder / name(frame), image)
        elif image is not None:
            assert cv2.imwrite(str(folder / name(frame)), image)


def write_camera(path, K=made_up.K, **more):
    path.write_text(json.dumps({"K": np.asarray(K).tolist(), **more}))
    return path


def write_rig(path, K=made_up.K, baseline=BASELINE_M, dist=(0, 0, 0, 0), **more):
    """As OpenCV's stereoCalibrate names things."""
    K, R = np.asarray(K).tolist(), np.eye(3).tolist()
    fields = {"M1": K, "D1": dist, "M2": K, "D2": dist, "R": R, "T": [-baseline, 0, 0]}
    path.write_text(json.dumps(fields | more))
    return path


def write_folders(root, left, right, K=made_up.K, baseline=BASELINE_M):
    write_images(root / "left", left)
    write_images(root / "right", right)
    write_rig(root / "rig.json", K, baseline)
    return root


def write_euroc(root, left, right, K=made_up.K, baseline=BASELINE_M, world_from_cam=None):
    """``world_from_cam(frame)`` also takes fractions: the body's truth has another clock."""
    height, width = left[0].shape[:2]
    for camera, images in enumerate((left, right)):
        folder = root / f"mav0/cam{camera}"
        write_images(folder / "data", images, lambda frame: f"{nanoseconds(frame)}.png")
        rows = [f"{nanoseconds(i)},{nanoseconds(i)}.png\r\n" for i in range(len(images))]
        (folder / "data.csv").write_text("#timestamp [ns],filename\r\n" + "".join(rows))
        mount = BODY_FROM_CAM @ Pose(np.eye(3), (camera * baseline, 0, 0))
        (folder / "sensor.yaml").write_text(
            f"T_BS:\n  cols: 4\n  rows: 4\n  data: {mount.matrix.ravel().tolist()}\n"
            f"resolution: [{width}, {height}]\ncamera_model: pinhole\n"
            f"intrinsics: {np.asarray(K)[(0, 1, 0, 1), (0, 1, 2, 2)].tolist()}\n"
            "distortion_model: radial-tangential\ndistortion_coefficients: [0, 0, 0, 0]\n"
        )
    if world_from_cam:
        write_body_truth(root / "mav0/state_groundtruth_estimate0", world_from_cam, len(left))
    return root


def write_body_truth(folder, world_from_cam, count, body_from_cam=BODY_FROM_CAM):
    lines = ["#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], "]
    lines[0] += "q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []"
    for frame in np.arange(-0.1, count - 0.7, 0.2):
        body = world_from_cam(frame) @ body_from_cam.inverse()
        turn = np.roll(Rotation.from_matrix(body.rotation.copy()).as_quat(), 1)
        values = START_NS + round(frame * PERIOD_NS), *body.translation.tolist(), *turn.tolist()
        lines.append(",".join(map(str, values)))
    folder.mkdir(parents=True)
    (folder / "data.csv").write_text("\n".join(lines))


def write_tum(root, colours, depths, late_s=0.011, poses=None):
    for name, images, delay in (("rgb", colours, 0), ("depth", depths, late_s)):
        times = [f"{seconds(frame) + delay:.6f}" for frame in range(len(images))]
        write_images(root / name, images, lambda frame, times=times: f"{times[frame]}.png")
        rows = "".join(f"{time} {name}/{time}.png\n" for time in times)
        (root / f"{name}.txt").write_text(f"# timestamp filename\n{rows}")
    if poses is not None:
        times = [seconds(frame) for frame in range(len(poses))]
        (root / "groundtruth.txt").write_text(format_tum(poses, times))
    return root


def turning(frame):
    return Pose.from_opencv((0, 0.03 * frame, 0), (0.05 * frame, 0, 1))


def write_clip(path, images, rate=25):
    path.parent.mkdir(parents=True, exist_ok=True)
    size = images[0].shape[1::-1]
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"mp4v"), rate, size)
    for image in images:
        writer.write(np.dstack([image] * 3))
    writer.release()
    return path


WALL_K = np.array([[200.0, 0, 120], [0, 200, 80], [0, 0, 1]])


def wall(disparity=0, seed=0, count=4):
    """Views of a textured wall, large enough to match. Each says which frame it belongs to."""
    cells = np.random.default_rng(seed).integers(0, 256, (40, 80), np.uint8)
    texture = cv2.resize(cells, None, fx=4, fy=4, interpolation=cv2.INTER_CUBIC)
    views = [texture[:, 20 + 2 * i + disparity :][:, :240].copy() for i in range(count)]
    for frame, view in enumerate(views):
        view[0, 0] = frame
    return views
