"""KITTI's calib.txt: one projection matrix a camera, and perhaps the lidar's pose."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from posevi.errors import InputError
from posevi.formats.dialect import numbers_in
from posevi.formats.text import MEGABYTE, check_size, decode, errors_at
from posevi.geometry import Array, Camera, Pose, RectifiedRig

MAX_BYTES = 10 * MEGABYTE

# P_rect_0N is what the raw drives' calib_cam_to_cam.txt calls PN.
_ENTRY = re.compile(
    r"""^[ \t"]*+(?:P(?:_rect_0)?([0-3])|Tr)\b[ \t"]*+[:=]?"?[ \t]*+[,;]?(.*)""", re.I | re.M
)
_RAW_ENTRY = re.compile(r"^[ \t]*+(S_rect|[SKDRT])_0([0-3]):(.*)", re.M)


@dataclass(frozen=True)
class Calibration:
    name: str
    projections: dict[int, Array]  # 3×4 by camera: 0 and 1 are grey, 2 and 3 colour
    cam0_from_lidar: Pose | None  # Tr, which the image archives' calib.txt lacks

    def camera(self, index: int) -> Camera:
        if index not in self.projections:
            raise InputError(
                f"{self.name} has no P{index} line, the projection matrix of camera {index}. "
                "Restore the file from KITTI's archive."
            )
        with errors_at(f"{self.name}, P{index}"):
            return Camera.from_opencv(self.projections[index][:, :3])

    def rig(self, colour: bool = False) -> RectifiedRig:
        """The grey or the colour pair. As P = K [I | t], all three offsets are in K⁻¹ P."""
        left, right = (2, 3) if colour else (0, 1)
        camera = self.camera(left)
        if not np.allclose(camera.K, self.camera(right).K, rtol=1e-6, atol=1e-6):
            raise InputError(
                f"{self.name}: P{left} and P{right} differ in focal length or principal point, "
                "so they are not a rectified pair. Restore the file from KITTI's archive."
            )
        with errors_at(self.name):
            offsets = [np.linalg.solve(camera.K, self.projections[i][:, 3]) for i in (left, right)]
            left_from_cam0, right_from_cam0 = (Pose(np.eye(3), offset) for offset in offsets)
        rig = RectifiedRig(camera, left_from_cam0, right_from_cam0 @ left_from_cam0.inverse())
        if not rig.baseline_m > 0:
            raise InputError(
                f"{self.name}: P{left} and P{right} give a stereo baseline of "
                f"{rig.baseline_m + 0:.3g} m, which must be positive. The fourth number of "
                f"P{right} is minus focal length × baseline; check it."
            )
        return rig


def parse_calibration(data: bytes, name: str) -> Calibration:
    """Read the lines ``P0:`` to ``P3:`` and ``Tr:``, in any order; others are ignored."""
    check_size(len(data), MAX_BYTES, name)
    matrices: dict[str, Array] = {}
    for number, line in enumerate(decode(data, name).split("\n"), 1):
        if entry := _ENTRY.match(line):
            key, place = f"P{entry[1]}" if entry[1] else "Tr", f"{name}, line {number}"
            values = numbers_in(entry[2], place)
            if len(values) != 12:
                raise InputError(
                    f"{place}: {key} has {len(values)} numbers, but a 3x4 matrix needs 12. "
                    "Restore the file from KITTI's archive."
                )
            matrix = np.reshape(values, (3, 4))
            if not np.array_equal(matrices.setdefault(key, matrix), matrix):
                raise InputError(f"{place}: {key} is given twice, differently. Remove one.")
    with errors_at(f"{name}, Tr"):
        lidar = Pose.from_matrix(matrices.pop("Tr")) if "Tr" in matrices else None
    if not matrices:
        raise InputError(
            f"{name} is not a KITTI calibration: no line starts with P0: to P3:. "
            "Restore the file from KITTI's archive."
        )
    return Calibration(name, {int(key[1]): matrix for key, matrix in matrices.items()}, lidar)


def cameras_tree(text: str, name: str) -> dict[str, Any]:
    """The rectified cameras P0 to P3 in the common keys, and a raw drive's unrectified ones.

    The result is empty for any other file, including YAML with the keys ``p1`` or ``P1``.
    """
    if not any(
        index == "0" or ("[" not in rest and len(re.split(r"[\s,;]+", rest.strip())) > 8)
        for index, rest in _ENTRY.findall(text)
    ):
        return {}
    raw = {(key, int(index)): rest for key, index, rest in _RAW_ENTRY.findall(text)}
    tree = {}
    for index, P in sorted(parse_calibration(text.encode(), name).projections.items()):
        size = raw.get(("S_rect", index))
        tree[f"P{index}"] = {"model": "rectified", "K": P.tolist(), "P": P.tolist(), "size": size}
    for index in sorted(index for key, index in raw if key == "K"):
        K, D, size, R, T = (raw.get((key, index), "") for key in "KDSRT")
        rotation, translation = numbers_in(R, name), numbers_in(T, name)
        cam_from_cam0 = [[*rotation[3 * i : 3 * i + 3], t] for i, t in enumerate(translation)]
        lens = {"name": f"K_0{index}", "model": "plumb_bob", "K": K, "D": D, "size": size}
        tree[f"raw{index}"] = lens | {"T_cam_imu": cam_from_cam0}  # camera 0 is the body
    return tree
