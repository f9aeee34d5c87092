"""One rig, as each tool writes it."""

import zipfile

import cv2
import numpy as np
import pytest
import yaml

from posevi import InputError, Pose, read_rig
from posevi.formats.file_tree import open_archive

K = [np.array([[f, 0, 322], [0, f + 10, 238], [0, 0, 1]]) for f in (500.0, 505.0)]
D = [np.array([k1, -0.02, 0.001, 0.002]) for k1 in (0.1, 0.11)]
RIGHT_FROM_LEFT = Pose.from_opencv([0.01, -0.03, 0.02], [-0.12, 0.003, -0.005])
BODY_FROM_LEFT = Pose.from_opencv([1, 2, 0.5], [0.3, 0.1, -0.2])
BODY_FROM = [BODY_FROM_LEFT, BODY_FROM_LEFT @ RIGHT_FROM_LEFT.inverse()]
R, T = RIGHT_FROM_LEFT.rotation.copy(), RIGHT_FROM_LEFT.translation.reshape(3, 1).copy()
R1, R2, P1, P2 = cv2.stereoRectify(K[0], D[0], K[1], D[1], (640, 480), R, T)[:4]
INTRINSICS = {"M1": K[0], "D1": D[0], "M2": K[1], "D2": D[1]}
RECTIFICATION = {"R1": R1, "R2": R2, "P1": P1, "P2": P2}


def opencv(entries, suffix=".yml"):
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    for key, value in entries.items():
        storage.write(key.replace(".", "-DOT-"), value)
    return storage.releaseAndGetString().replace("-DOT-", ".")


def kalibr(side, **poses):
    return {
        "camera_model": "pinhole",
        "intrinsics": K[side][[0, 1, 0, 1], [0, 1, 2, 2]].tolist(),
        "distortion_model": "radtan",
        "distortion_coeffs": D[side].tolist(),
        **{key: pose.matrix.tolist() for key, pose in poses.items()},
    }


def ros(side):
    return {
        "camera matrix": K[side],
        "distortion": D[side][None],
        "rectification": (R1, R2)[side],
        "projection": (P1, P2)[side],
    }


def ros_yaml(side):
    keys = "camera_matrix", "distortion_coefficients", "rectification_matrix", "projection_matrix"
    matrices = ({"data": matrix.ravel().tolist()} for matrix in ros(side).values())
    return yaml.dump(
        {"image_width": 640, "image_height": 480, **dict(zip(keys, matrices, strict=True))}
    )


def ost(side):
    text = f"[image]\nwidth\n640\nheight\n480\n[narrow_stereo/{('left', 'right')[side]}]\n"
    for key, matrix in ros(side).items():
        text += f"\n{key}\n" + "".join(" ".join(map(repr, row)) + "\n" for row in matrix.tolist())
    return text


def terms(side, prefix=""):
    values = *K[side][[0, 1, 0, 1], [0, 1, 2, 2]], *D[side]
    keys = "fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2"
    return {prefix + key: float(value) for key, value in zip(keys, values, strict=True)}


LEFT_FROM_RIGHT = RIGHT_FROM_LEFT.inverse().matrix
FILES = {
    "opencv": {"rig.xml": opencv(INTRINSICS | {"R": R, "T": T}, ".xml")},
    "opencv, a rotation vector": {"a": opencv(INTRINSICS | {"R": cv2.Rodrigues(R)[0], "T": T})},
    "opencv, rectification alone": {"rig": opencv(INTRINSICS | RECTIFICATION)},
    "kalibr": {"a": yaml.dump({"cam0": kalibr(0), "cam1": kalibr(1, T_cn_cnm1=RIGHT_FROM_LEFT)})},
    "kalibr, with an imu": {
        "a": yaml.dump({f"cam{i}": kalibr(i, T_cam_imu=BODY_FROM[i].inverse()) for i in (0, 1)})
    },
    "ost.txt, the right one first": {"ost.txt": ost(1) + ost(0)},
    "orb-slam 3": {
        "a": opencv(
            terms(0, "Camera1.") | terms(1, "Camera2.") | {"Stereo.T_c1_c2": LEFT_FROM_RIGHT}
        )
    },
    "orb-slam 3, early": {
        "a": opencv(terms(0, "Camera.") | terms(1, "Camera2.") | {"Tlr": LEFT_FROM_RIGHT[:3]})
    },
    "orb-slam 2": {
        "a": opencv(
            {f"Camera.{key}": 400.0 for key in ("fx", "fy", "cx", "cy", "bf")}
            | {
                f"{name}.{key}": value
                for side, name in enumerate(("LEFT", "RIGHT"))
                for key, value in zip("KDRP", ros(side).values(), strict=True)
            }
        )
    },
    "vins": {
        "config.yaml": opencv(
            {f"cam{i}_calib": f"{i}.yaml" for i in (0, 1)}
            | {f"body_T_cam{i}": BODY_FROM[i].matrix for i in (0, 1)}
        ),
        **{f"{i}.yaml": yaml.dump({"projection_parameters": terms(i)}) for i in (0, 1)},
    },
}
FOLDERS = {
    "opencv": {
        "intrinsics.yml": opencv(INTRINSICS),
        "extrinsics.yml": opencv({"R": R, "T": T} | RECTIFICATION),
    },
    "ros": {"left.yaml": ros_yaml(0), "right.yaml": ros_yaml(1)},
    "euroc": {f"mav0/cam{i}/sensor.yaml": yaml.dump(kalibr(i, T_BS=BODY_FROM[i])) for i in (0, 1)},
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return [folder / name for name in files]


def assert_is_the_rig(rig):
    for side, camera in enumerate((rig.left, rig.right)):
        assert np.allclose(camera.K, K[side]) and np.allclose(camera.dist, D[side])
    assert np.allclose(rig.right_from_left.matrix, RIGHT_FROM_LEFT.matrix, atol=1e-9)


@pytest.mark.parametrize("tool", FILES)
def test_a_file(tmp_path, tool):
    assert_is_the_rig(read_rig(write(tmp_path, FILES[tool])[0]))


@pytest.mark.parametrize("tool", FOLDERS)
def test_two_files_as_paths_as_a_folder_and_in_an_archive(tmp_path, tool):
    assert_is_the_rig(read_rig(*write(tmp_path, FOLDERS[tool])))
    assert_is_the_rig(read_rig(str(tmp_path)))
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, text in FOLDERS[tool].items():
            archive.writestr(name, text)
    assert_is_the_rig(read_rig(open_archive(tmp_path / "all.zip")))


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"P{i}: 500 0 320 {-250 * i} 0 500 240 0 0 0 1 0\n" for i in (0, 1)),
        "Camera.fx: 500\nCamera.fy: 500\nCamera.cx: 320\nCamera.cy: 240\nCamera.bf: 250",
        "Camera1.fx: 500\nCamera1.fy: 500\nCamera1.cx: 320\nCamera1.cy: 240\nStereo.b: 0.5",
    ],
)
def test_a_rectified_pair(tmp_path, text):
    rig = read_rig(*write(tmp_path, {"calib.txt": text}))
    assert np.allclose(rig.right_from_left.matrix, Pose(np.eye(3), [-0.5, 0, 0]).matrix)
    assert np.array_equal(rig.left.K, rig.right.K)


ELSEWHERE = {"R": R.tolist(), "T": T.tolist()}
FAULTS = [
    ("holds one camera", ros_yaml(1)),
    ("extrinsics.yml", opencv(INTRINSICS)),
    ("where the right", yaml.dump({"left": kalibr(0) | {"pose": ELSEWHERE}, "right": kalibr(1)})),
    ("where the right", yaml.dump({"left": kalibr(0), "right": kalibr(1), "imu": ELSEWHERE})),
    ("not a rectified pair", opencv(INTRINSICS | {"baseline": 0.12})),
    ("R and T: rotation must be orthogonal", opencv(INTRINSICS | {"R": 2 * R, "T": T})),
    ("the same place", opencv(INTRINSICS | {"R": R, "T": 0 * T})),
    ("needs one size", ost(0) + ost(1).replace("\n480\n", "\n400\n")),
]


@pytest.mark.parametrize(("message", "text"), FAULTS, ids=[message for message, _ in FAULTS])
def test_a_fault_is_named(tmp_path, message, text):
    with pytest.raises(InputError, match=message):
        read_rig(*write(tmp_path, {"rig": text}))


def test_eurocs_own_files_agree_with_opencvs_form(real_data):
    own, converted = (
        read_rig(real_data / "recordings" / name)
        for name in ("euroc_MH_01", "euroc_opencv_stereo.yml")
    )
    assert np.allclose(own.right_from_left.matrix, converted.right_from_left.matrix)
    assert own.size == (752, 480) and own.baseline_m == pytest.approx(0.110, abs=1e-3)
