"""One camera, in the layout of each tool that writes calibrations."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

import posevi
from posevi import InputError
from posevi.formats.cameras import colmap_camera, from_camera_info, read_calibrated

K = np.array([[500.0, 0, 322], [0, 510, 238], [0, 0, 1]])
FLAT = K.ravel().tolist()
RADTAN, EQUI = [0.1, -0.02, 0.001, 0.002], [0.01, 0.02, -0.03, 0.004]
PINHOLE, POSE_KEYS = [500, 510, 322, 238], "px py pz qx qy qz qw"
SIZE = {"width": 640, "height": 480}


@pytest.fixture
def read(tmp_path):
    def run(content, name=None):
        (tmp_path / "file").write_text(content if isinstance(content, str) else json.dumps(content))
        return read_calibrated(tmp_path / "file", name)

    return run


def kalibr(model="radtan", coefficients=RADTAN, **changes):
    return {
        "camera_model": "pinhole",
        "intrinsics": [500, 510, 322, 238],
        "distortion_model": model,
        "distortion_coeffs": coefficients,
        "resolution": [640, 480],
    } | changes


def vins(model, **groups):
    settings = {"model_type": model, "image_width": 640, "image_height": 480, **groups}
    return "%YAML:1.0\n---\n" + yaml.dump(settings)


def named(keys, values):
    return dict(zip(keys.split(), values, strict=True))


def basalt(model, **parameters):
    lens = {"camera_type": model, "intrinsics": named("fx fy cx cy", PINHOLE) | parameters}
    pose = named(POSE_KEYS, [0, 0, 0, 0, 0, 0, 1])
    lists = {"T_imu_cam": [pose], "intrinsics": [lens], "resolution": [[640, 480]]}
    return {"value0": lists | {"imu_update_rate": 200.0, "vignette": []}}


def realsense(model, coefficients):
    terms = {"fx": 500, "fy": 510, "ppx": 322, "ppy": 238}
    return SIZE | terms | {"model": model, "coeffs": [*coefficients, 0]}


NERF = {"fl_x": 500, "fl_y": 510, "cx": 322.5, "cy": 238.5, "w": 640, "h": 480}
NERF_TERMS = {"distortion_params": [0.1, -0.02, 0, 0, 0.001, 0.002]}
FRAMES = [{"file_path": f"images/{i}.png", "transform_matrix": [[0] * 4] * 4} for i in range(99)]
PINHOLES = {
    "colmap": "# Number of cameras: 1\n1 OPENCV 640 480 500 510 322.5 238.5 0.1 -0.02 0.001 0.002",
    "colmap as json": SIZE | {"model": "OPENCV", "params": [500, 510, 322.5, 238.5, *RADTAN]},
    "kalibr": yaml.dump({"cam0": kalibr()}),
    "euroc": yaml.dump(kalibr("radial-tangential", sensor_type="camera")),
    "vins, with its mask": vins(
        "PINHOLE",
        distortion_parameters=named("k1 k2 p1 p2", RADTAN),
        projection_parameters=named("fx fy cx cy", [500, 510, 322, 238]),
        fisheye=1,
    ),
    "realsense": realsense("distortion.brown_conrady", RADTAN),
    "realsense, inverse": realsense("Inverse Brown Conrady", RADTAN),
    "realsense, numbered": realsense(4, RADTAN),
    "nerfstudio": NERF | named("k1 k2 p1 p2", RADTAN) | {"frames": FRAMES},
    "nerfstudio, by frame": {"frames": [one | NERF | NERF_TERMS for one in FRAMES[:3]]},
    "ost.txt": "# oST version 5.0 parameters\n\n[image]\n\nwidth\n640\n\nheight\n480\n\n"
    "[narrow_stereo]\n\ncamera matrix\n500 0 322\n0 510 238\n0 0 1\n\n"
    "distortion\n0.1 -0.02 0.001 0.002 0\n\nprojection\n450 0 320 0\n0 450 240 0\n0 0 1 0\n",
    "matlab": {
        "IntrinsicMatrix": [[500, 0, 0], [0, 510, 0], [323, 239, 1]],
        "RadialDistortion": RADTAN[:2],
        "TangentialDistortion": RADTAN[2:],
        "ImageSize": [480, 640],
    },
    "ini": "[CAM]\nfx=500\nfy=510\ncx=322\ncy=238\nk1=.1\nk2=-.02\np1=.001\np2=.002\nw=640\nh=480",
}
FISHEYES = {
    "colmap": "7 OPENCV_FISHEYE 640 480 500 510 322.5 238.5 0.01 0.02 -0.03 0.004",
    "kalibr": yaml.dump({"cam0": kalibr("equidistant", EQUI)}),
    "vins": vins(
        "KANNALA_BRANDT",
        projection_parameters=named("k2 k3 k4 k5 mu mv u0 v0", [*EQUI, 500, 510, 322, 238]),
    ),
    "realsense": realsense("RS2_DISTORTION_KANNALA_BRANDT4", EQUI),
    "nerfstudio": NERF | named("k1 k2 k3 k4", EQUI) | {"camera_model": "OPENCV_FISHEYE"},
    "orb-slam": 'Camera.type: "KannalaBrandt8"\nCamera.width: 640\nCamera.height: 480\n'
    + "".join(
        f"Camera1.{key}: {value}\n"
        for key, value in named("fx fy cx cy k1 k2 k3 k4", [500, 510, 322, 238, *EQUI]).items()
    ),
}


@pytest.mark.parametrize("tool", PINHOLES)
def test_a_pinhole(read, tool):
    found = read(PINHOLES[tool])
    assert np.array_equal(found.camera.K, K) and found.size == (640, 480)
    assert found.camera.model == "pinhole" and np.trim_zeros(found.camera.dist).tolist() == RADTAN


@pytest.mark.parametrize("tool", FISHEYES)
def test_a_fisheye(read, tool):
    found = read(FISHEYES[tool])
    assert np.array_equal(found.camera.K, K) and found.size == (640, 480)
    assert found.camera.model == "fisheye" and found.camera.dist.tolist() == EQUI


def unified(name, parameters):
    return yaml.dump(
        {"cam0": kalibr("none", [], camera_model=name, intrinsics=parameters + PINHOLE)}
    )


@pytest.mark.parametrize(
    ("content", "model", "dist"),
    [
        (unified("ds", [-0.2, 0.6]), "double_sphere", [-0.2, 0.6]),
        (unified("eucm", [0.6, 1.1]), "eucm", [0.6, 1.1]),
        (unified("omni", [1.7]), "double_sphere", [1.7, 0]),
        (basalt("ds", xi=-0.2, alpha=0.6), "double_sphere", [-0.2, 0.6]),
        (basalt("eucm", alpha=0.6, beta=1.1), "eucm", [0.6, 1.1]),
        (basalt("ucm", alpha=0.6), "eucm", [0.6, 1]),
        (basalt("pinhole"), "pinhole", []),
        (basalt("kb4", **named("k1 k2 k3 k4", EQUI)), "fisheye", EQUI),
        (
            basalt("pinhole-radtan8", **named("k1 k2 p1 p2 k3 k4 k5 k6", RADTAN + EQUI), rpmax=2),
            "pinhole",
            RADTAN + EQUI,
        ),
        ("1 EUCM 640 480 500 510 322.5 238.5 0.6 1.1", "eucm", [0.6, 1.1]),
        (
            SIZE | {"K": K.tolist(), "dist": [-0.2, 0.6], "model": "double_sphere"},  # posevi's own
            "double_sphere",
            [-0.2, 0.6],
        ),
    ],
)
def test_the_models_of_kalibr_and_basalt(read, content, model, dist):
    found = read(content)
    assert np.array_equal(found.camera.K, K) and found.size == (640, 480)
    assert (found.camera.model, found.camera.dist.tolist()) == (model, dist)
    assert found.model_is_stated and not found.notes


def test_basalts_stereo_pair(read, tmp_path):
    content = basalt("ds", xi=-0.2, alpha=0.6)
    lists, half = content["value0"], np.sqrt(0.5)
    lists["intrinsics"] += basalt("eucm", alpha=0.6, beta=1.1)["value0"]["intrinsics"]
    lists["resolution"] *= 2
    # Both cameras are rotated by 90° about z, so that their x is the IMU's y.
    lists["T_imu_cam"] = [named(POSE_KEYS, [1, y, 0, 0, 0, half, half]) for y in (0, 0.1)]
    for name in ("cam1", "1", "right"):
        assert read(content, name).camera.model == "eucm"
    rig = posevi.read_rig(tmp_path / "file")
    assert (rig.left.model, rig.right.model, rig.size) == ("double_sphere", "eucm", (640, 480))
    assert np.allclose(rig.right_from_left.matrix[:3], np.c_[np.eye(3), (-0.1, 0, 0)])
    with pytest.raises(InputError, match=r"lens model eucm\. Omit --fisheye"):
        read_calibrated(tmp_path / "file", "cam1", fisheye=True)
    for poses, words in (
        (lists["T_imu_cam"][:1], "one entry for each camera"),
        ([named(POSE_KEYS, [0] * 7)] * 2, "unit quaternion"),
        ([{"px": "a"}, [1]], "as numbers"),
    ):
        with pytest.raises(InputError, match=words):
            read({"value0": lists | {"T_imu_cam": poses}}, "cam0")


def test_open3d_lists_columns(read):
    intrinsic = SIZE | {"intrinsic_matrix": K.T.ravel().tolist()}
    assert np.array_equal(read({"extrinsic": [0] * 16, "intrinsic": intrinsic}).camera.K, K)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (yaml.dump(kalibr(camera_model="omni", intrinsics=[1, 500, 510, 322, 238])), "'omni'"),
        (kalibr("none", [], camera_model="ds"), r"needs xi and alpha. Give intrinsics as \[xi, "),
        (kalibr("none", [], camera_model="ds", intrinsics=[*PINHOLE, -0.2, 0.6]), "their order"),
        (kalibr(camera_model="eucm", intrinsics=[0.6, 1, *PINHOLE]), "together with distortion"),
        (basalt("fov", w=0.9), "'fov'"),
        (basalt("ds", xi=-0.2, alpha=0.6, k1=0.1), "together with distortion"),
        (yaml.dump(kalibr("fov", [0.9])), "'fov'"),
        (vins("MEI", projection_parameters=named("gamma1 gamma2 u0 v0", [9, 9, 3, 2])), "'MEI'"),
        (realsense("distortion.ftheta", EQUI), "ftheta"),
        ("1 FOV 640 480 500 510 320 240 0.9", "'FOV' is not supported"),
        ("1 PINHOLE 640 480 500 320 240", "takes 4 parameters"),
        (NERF | {"k4": 0.1}, "k4"),
        (NERF | {"camera_model": "EQUIRECTANGULAR"}, "EQUIRECTANGULAR"),
        ({"camera_angle_x": 0.7, "frames": FRAMES}, "w and h"),
    ],
)
def test_another_lens_is_refused_by_name(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_each_of_colmaps_models_projects_as_colmap_does_or_is_refused(tmp_path):
    pycolmap = pytest.importorskip("pycolmap")
    points, random = np.array([[0.3, -0.2, 1], [-0.5, 0.1, 2]]), np.random.default_rng(0)
    model, agreeing = pycolmap.Reconstruction(), {}
    for name, number in pycolmap.CameraModelId.__members__.items():
        if name == "INVALID":
            continue
        theirs = pycolmap.Camera.create_from_model_name(int(number) + 1, name, 500.0, 640, 480)
        theirs.params = theirs.params + random.uniform(0.01, 0.02, len(theirs.params))
        model.add_camera(theirs)
        try:
            ours = colmap_camera(name, theirs.params)
        except InputError as error:
            assert name in str(error)
            continue
        assert np.allclose(ours.project(points) + 0.5, theirs.img_from_cam(points)), name
        agreeing[theirs.camera_id] = ours
    assert len(agreeing) >= 9
    model.write_text(tmp_path), model.write_binary(tmp_path)
    for file in ("cameras.txt", "cameras.bin"):
        for identity, ours in agreeing.items():
            found = posevi.read_camera(tmp_path / file, str(identity))
            assert np.allclose(found.project(points), ours.project(points))


ROI = {"x_offset": 100, "y_offset": 40, "width": 400, "height": 300}
INFO = SIZE | {"distortion_model": "plumb_bob", "binning_x": 2, "binning_y": 4, "roi": ROI}


def test_ros_crops_and_then_bins(read):
    found = read(yaml.dump(INFO | {"K": FLAT, "D": RADTAN}))
    assert found.camera.K.tolist() == [[250, 0, 111], [0, 127.5, 49.5], [0, 0, 1]]
    assert found.size == (200, 75) and found.camera.dist.tolist() == RADTAN


@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_a_message_gives_the_raw_or_the_rectified_camera(case):
    P = [[400, 0, 300, -40], [0, 400, 240, 0], [0, 0, 1, 0]]
    arrays = {"k": K, "d": RADTAN, "r": np.eye(3), "p": P}
    arrays = {case(key): np.ravel(value) for key, value in arrays.items()}
    message = SimpleNamespace(**INFO | arrays | {"roi": SimpleNamespace(**ROI)})
    raw, rectified = (from_camera_info(message, "/info", flag) for flag in (False, True))
    assert raw.camera.K[0].tolist() == [250, 0, 111] and raw.camera.dist.any()
    assert rectified.camera.K[0].tolist() == [200, 0, 100] and not rectified.camera.dist.any()
    assert np.allclose(rectified.rectified_from_cam.translation, [0.1, 0, 0])


def test_a_name_picks_one_camera_whatever_the_others_are(read):
    chain = {"cam0": kalibr(camera_model="ds"), "cam1": kalibr(rostopic="/rear/image_raw")}
    for name in ("cam1", "CAM1", "/rear/image_raw", "rear", "right"):
        assert read(chain, name).name == "cam1"
    with pytest.raises(InputError, match=r"no camera named 'cam2'. It has 'cam0', 'cam1'"):
        read(chain, "cam2")
    with pytest.raises(InputError, match=r"'cam0', 'cam1'. Choose one with --camera-name"):
        read(chain | {"cam0": kalibr("equidistant")})


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ("M1 D1 M2 D2", "2"),
        ("M1 D1 M2 D2", "M2"),
        ("K1 D1 K2 D2", "right"),
        ("mtxL distL mtxR distR", "right"),
        ("LEFT.K LEFT.D RIGHT.K RIGHT.D", "right"),
        ("cameraMatrix1 distCoeffs1 cameraMatrix2 distCoeffs2", "2"),
        ("depth_intrinsics depth_distortion color_intrinsics color_distortion", "color"),
    ],
)
def test_cameras_that_share_a_mapping(read, keys, name):
    found = read(SIZE | named(keys, [[9, 9, 5, 5], EQUI, FLAT, RADTAN]), name)
    assert np.array_equal(found.camera.K, K) and found.camera.dist.tolist() == RADTAN
    assert found.size == (640, 480)


def test_a_files_main_camera_needs_no_name(read):
    found = read({"K": FLAT, "depth_K": [9, 9, 5, 5], "DepthMapFactor": 5000})
    assert np.array_equal(found.camera.K, K) and "one of 'depth'" in found.notes[0]
    assert found.depth_per_metre == 5000


def test_npz_may_name_its_lens(tmp_path):
    np.savez(tmp_path / "a.npz", K=K, D=EQUI, model="fisheye", corners=np.zeros((999, 2)))
    assert posevi.read_camera(str(tmp_path / "a.npz")).model == "fisheye"
