import io
import json

import cv2
import numpy as np
import pytest

from posevi import InputError
from posevi.formats.cameras.reading import camera_from_flags, parse_camera

K = np.array([[500.5, 0, 320], [0, 510, 240], [0, 0, 1]])
DIST = [0.1, -0.02, 1e-05, 0.002, 0.03]
FLAT = K.ravel().tolist()
NAMED = {"fx": 500.5, "fy": 510, "cx": 320, "cy": 240}
PROJECTION = "500.5 0 320 {} 0 510 240 0 0 0 1 0\n"


def read(content, fisheye=False):
    content = json.dumps(content) if isinstance(content, dict) else content
    data = content.encode() if isinstance(content, str) else content
    return parse_camera(io.BytesIO(data), "file", fisheye)


def by_opencv(suffix):
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    storage.write("calibration_time", "Mon 12:30:01")
    storage.writeComment("flags: +fix_principal_point")
    storage.write("cameraMatrix", K)
    storage.write("distCoeffs", np.array(DIST))
    return storage.releaseAndGetString()


def by_ros(model, dist):
    return (
        f"image_width: 640\nimage_height: 480\ncamera_name: left\ndistortion_model: {model}\n"
        f"camera_matrix:\n  rows: 3\n  cols: 3\n  data: {FLAT}\n"
        f"distortion_coefficients:\n  rows: 1\n  cols: {len(dist)}\n  data: {dist}\n"
        f"projection_matrix:\n  rows: 3\n  cols: 4\n  data: {list(range(12))}\n"
    )


def by_numpy():
    buffer = io.BytesIO()
    np.savez(buffer, mtx=K, dist=[DIST], rvecs=np.zeros((500, 3)))
    return buffer.getvalue()


WITH_DISTORTION = {
    "yaml": by_opencv(".yaml"),
    "yaml of OpenCV 4": "%YAML:1.0\n---" + by_opencv(".yaml").split("---")[1],
    "xml": by_opencv(".xml"),
    "xml in UTF-16": by_opencv(".xml").replace("?>", ' encoding="UTF-16"?>').encode("utf-16"),
    "json": by_opencv(".json"),
    "ros": by_ros("plumb_bob", DIST),
    "ros topic": f"roi:\n  width: 0\nd: {DIST}\nk: {FLAT}\n---\n" * 2,
    "nested lists": {"K": K.tolist(), "dist": [DIST], "points3d": [[0, 0, 0]] * 30_000},
    "groups": {"intrinsics": NAMED, "distortion": DIST},
    "a key each": "Camera.fx: 500.5\nCamera.fy: 510\nCamera.cx:320\nCamera.cy = 240\n"
    "k1: 0.1\nk2: -0.02\nk3: 0.03\np1: 1e-5\np2: 0.002\n",
    "npz": by_numpy(),
    "deep": {"model": "yolo.pt", "robot": [{"eye": {"lens": {"D": DIST}, "sensor": NAMED}}]},
    "a make beside the lens": {"model": "D435", "distortion_model": "plumb_bob"}
    | {"K": FLAT, "D": DIST},
    "beside other data": {
        "K": FLAT,
        "D": DIST,
        "model": [[0, 0, 1]],
        "p1": [1, 2],
        "lm": {"mu": 2},
    },
    "terms in groups": {
        "focal_length": {"x": 500.5, "y": 510},
        "principal_point": [320, 240],
        "distortion": {"radial": [0.1, -0.02, 0.03], "tangential": [1e-5, 0.002]},
    },
    "a list and its terms": {"K": FLAT, "D": DIST, "k1": 0.1, "k2": -0.02},
    "toml": f"[cam_0]\nmatrix = {K.tolist()}\ndistortions = {DIST}\n[metadata]\nerror = 0.3",
    "long echo": "".join(f"header:\n  seq: {i}\nD: {DIST}\nK: {FLAT}\n---\n" for i in range(99)),
}
WITHOUT = {
    "plain": "500.5 0 320\n0 510 240\n0 0 1",
    "one row": "500.5 510 320 240",
    "title and decimal commas": "K:\n500,5;0;320\n0;510;240\n0;0;1\n",
    "as NumPy prints": str(K),
    "as OpenCV prints": "[500.5, 0, 320;\n 0, 510, 240;\n 0, 0, 1]",
    "as MATLAB": "K = [500.5 0 320; 0 510 240; 0 0 1]",
    "json list": json.dumps(K.tolist()),
    "null": {"K": K.tolist(), "dist": None},
    "kitti": "P0: " + PROJECTION.format(0) + "P1: " + PROJECTION.format(-270),
}


@pytest.mark.parametrize("kind", WITH_DISTORTION | WITHOUT)
def test_the_same_camera(kind):
    camera = read((WITH_DISTORTION | WITHOUT)[kind]).camera
    assert np.array_equal(camera.K, K) and camera.model == "pinhole"
    assert camera.dist.tolist() == (DIST if kind in WITH_DISTORTION else [])


@pytest.mark.parametrize(
    ("content", "model", "count"),
    [
        (by_ros("equidistant", DIST[:4]), "fisheye", 4),
        (by_ros("equidistant", [*DIST[:4], 0]), "fisheye", 4),
        (by_ros("rational_polynomial", [*DIST, 0.1, 0, 0]), "pinhole", 8),
        ({"K": FLAT, "D": DIST[:4], "fisheye_model": 1}, "fisheye", 4),
        ({"K": FLAT, "distortion": {"model": "fisheye", "k1": 0.1}}, "fisheye", 4),
    ],
)
def test_lens_models(content, model, count):
    found = read(content)
    assert (found.camera.model, len(found.camera.dist)) == (model, count)
    assert found.model_is_stated


def test_four_coefficients_are_a_fisheye_only_if_said():
    content = {"K": FLAT, "D": DIST[:4]}
    assert read(content).camera.model == "pinhole" and not read(content).model_is_stated
    assert read(content, fisheye=True).camera.model == "fisheye"


@pytest.mark.parametrize("make", ["D435", "Logitech C920", "ZED 2i", "imx219", "iPhone 13"])
def test_a_make_is_passed_over_with_a_note(make):
    found = read({"model": make, "K": FLAT, "D": DIST})
    assert found.camera.dist.tolist() == DIST and not found.model_is_stated
    assert make in found.notes[0]


@pytest.mark.parametrize("lens", ["fisheye624", "RadTan624", "Cal3DS2", "OPENCV12", "cahvor", 100])
def test_a_lens_with_a_number_is_no_make(lens):
    with pytest.raises(InputError, match="is not supported"):
        read({"model": lens, "K": FLAT, "D": DIST})


def test_flags():
    camera = camera_from_flags("500.5,510,320,240", "0.1 -0.02 1e-5 0.002 0.03", False).camera
    assert np.array_equal(camera.K, K) and camera.dist.tolist() == DIST


def laughs(key):
    levels = "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(30))
    return f"a0: &a0 [1]\n{levels}{key}: *a30\n"


FAULTS = {
    "holds no camera": {"width": 640},
    "one number for cy": {"fx": 1, "fy": 1, "cx": 1},
    "has 8 numbers": {"K": FLAT[:8]},
    "transposed": {"K": K.T.tolist()},
    "all zeros": {"K": [0] * 9},
    "outside the range": {"K": FLAT, "D": [1e300] * 4},
    "not 3": {"K": FLAT, "D": DIST[:3]},
    "'omni' needs xi": by_ros("omni", DIST),
    "several different": {"left": {"K": FLAT}, "right": {**NAMED, "fx": 400}},
    "mean the same but differ": {"K": FLAT, "camera_matrix": np.eye(3).tolist()},
    "'lens_distortion' is this camera's": {"K": FLAT, "lens_distortion": [0.1, 0.2]},
    "'p1' is this camera's": {**NAMED, "model": "fisheye", "k1": 0.1, "p1": 0.01},
    "'xi' is this camera's": {"K": FLAT, "D": DIST, "xi": 1.2},
    "'my_lens' is not supported": {"K": FLAT, "D": DIST, "model": "my_lens"},
    "needs xi and alpha": {"camera_type": "ds", "intrinsics": {**NAMED, "alpha": 0.6}},
    "'fov' is not supported": {"camera": {"K": FLAT, "distortion": {"type": "fov"}}},
    "focal length of 4.5": {"focal_length": 4.5, "principal_point": [320, 240]},
    "top-left corner": {"width": 4000, "height": 3000, "f": 3000, "cx": -12, "cy": 30},
    "'D' is this camera's": {"other": {"D": DIST}, "sensor": NAMED},
    "Give --fisheye": {**NAMED, "k1": 0.1, "k2": 0, "k3": 0, "k4": 0},
    "2 rows of 3": "1 0 0\n0 1 0\n",
    "line 3 is not valid YAML": "a: 1\nK: [1,\n}",
    "line 2 is not valid XML": "<a>\n</b>",
    "XML entities": '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
    "too many values": laughs("K"),
    "far too many": laughs("fisheye") + f"K: {FLAT}",
    "nested too deeply": "K: " + "[" * 90 + "]" * 90,
    "too deeply": "<a>" * 5000 + "</a>" * 5000,
    "limit of 2 MB": "K: 1\n" * 500_000,
    "'pwd' is not a finite": "K: !!python/object/apply:os.system [pwd]",
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_or_an_ambiguity_is_named(message):
    with pytest.raises(InputError, match=message):
        read(FAULTS[message])
