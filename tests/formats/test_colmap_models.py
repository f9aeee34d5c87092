import sys

import numpy as np
import pytest

from posevi import Camera, InputError, Pose
from posevi.formats.colmap_models import read_model
from posevi.formats.colmap_writing import write_adjusted_model, write_new_model
from tests import windows

pycolmap = pytest.importorskip("pycolmap")

K = [[500, 0, 319.5], [0, 510, 239.5], [0, 0, 1]]
CAMERAS = {
    "PINHOLE": Camera.from_opencv(K),
    "OPENCV": Camera.from_opencv(K, [-0.1, 0.02, 0.001, -0.002, 0]),
    "FULL_OPENCV": Camera.from_opencv(K, [-0.1, 0.02, 0.001, -0.002, 0.01]),
    "OPENCV_FISHEYE": Camera.from_opencv(K, [0.02, -0.01, 0.003, 0.001], "fisheye"),
    "EUCM": Camera.from_opencv(K, [0.62, 1.05], "eucm"),
}


def write_small_model(folder, camera=CAMERAS["PINHOLE"], binary=True):
    rng = np.random.default_rng(0)
    points3d = rng.uniform([-2, -1, 4], [2, 1, 8], (20, 3))
    poses = [Pose.from_opencv([0, 0.05 * i, 0.01], [0.3 * i, 0, 0]) for i in range(3)]
    view, point = np.tile(np.arange(3), 20), np.repeat(np.arange(20), 3)
    seen = np.array([camera.project(pose.apply(points3d)) for pose in poses])
    write_new_model(
        folder,
        names=["a.png", "b.png", "left/c.png"],
        cameras=camera,
        sizes=(640, 480),
        cam_from_world=poses,
        points3d=points3d,
        view=view,
        point=point,
        points2d=seen[view, point],
        binary=binary,
    )
    return poses, points3d, seen


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("lens", CAMERAS)
def test_a_new_model_reprojects_in_colmap_and_reads_back(tmp_path, lens, binary):
    if lens not in pycolmap.CameraModelId.__members__:
        pytest.skip(f"This pycolmap has no {lens} model.")
    poses, points3d, seen = write_small_model(tmp_path / "model", CAMERAS[lens], binary)
    theirs = pycolmap.Reconstruction(tmp_path / "model")
    assert theirs.camera(1).model.name == lens
    assert theirs.camera(1).principal_point_x == 320
    assert 0 <= theirs.compute_mean_reprojection_error() < 1e-6

    model = read_model(tmp_path / "model")
    assert (model.binary, model.names) == (binary, ["a.png", "b.png", "left/c.png"])
    assert np.allclose(model.points3d, points3d)
    assert np.allclose(model.points2d, seen[model.view, model.point])
    assert np.allclose([pose.matrix for pose in model.cam_from_world], [p.matrix for p in poses])
    assert np.allclose(model.cameras()[0].project(poses[0].apply(points3d)), seen[0])


def test_a_lens_that_colmap_lacks_is_refused(tmp_path):
    with pytest.raises(InputError, match="no double_sphere camera model"):
        write_small_model(tmp_path / "model", Camera.from_opencv(K, [-0.2, 0.6], "double_sphere"))
    assert not (tmp_path / "model").exists()


@pytest.mark.parametrize("cameras_per_rig", [1, 2])
def test_an_adjusted_model_keeps_all_else(tmp_path, cameras_per_rig):
    options = pycolmap.SyntheticDatasetOptions(
        num_rigs=1, num_cameras_per_rig=cameras_per_rig, num_frames_per_rig=3, num_points3D=30
    )
    before = pycolmap.synthesize_dataset(options)
    before.delete_point3D(2)
    before.write_text(tmp_path)
    model = read_model(tmp_path)
    poses = [
        Pose.from_opencv([0.01 * i, 0, 0], [0, 0, 0.01]) @ pose
        for i, pose in enumerate(model.cam_from_world)
    ]
    write_adjusted_model(tmp_path / "out", model, poses, model.points3d + 0.5)

    after = read_model(tmp_path / "out")
    assert not after.binary
    assert (after.image_ids, after.point_ids) == (model.image_ids, model.point_ids)
    assert np.allclose(after.points3d, model.points3d + 0.5)
    assert np.allclose([pose.matrix for pose in after.cam_from_world], [p.matrix for p in poses])
    assert np.array_equal(after.points2d, model.points2d)
    assert after.reconstruction.image(1).num_points2D() == before.image(1).num_points2D()
    assert after.reconstruction.compute_mean_reprojection_error() > 1
    assert np.array_equal(model.reconstruction.point3D(1).xyz, model.points3d[0])


def test_writing_replaces_a_model_of_either_form_and_nothing_else(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write_small_model(tmp_path, binary=True)
    write_small_model(tmp_path, binary=False)
    assert {file.suffix for file in tmp_path.iterdir()} == {".txt"}
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_the_only_model_of_a_project_is_found(tmp_path):
    with pytest.raises(InputError, match="no whole COLMAP model"):
        read_model(tmp_path)
    write_small_model(tmp_path / "sparse/0")
    assert read_model(tmp_path).folder == tmp_path / "sparse/0"
    write_small_model(tmp_path / "sparse/1")
    with pytest.raises(InputError, match="holds 2 models"):
        read_model(tmp_path)


@pytest.mark.parametrize("share", [0, 0.6])
@pytest.mark.parametrize("suffix", [".bin", ".txt"])
@pytest.mark.parametrize("part", ["images", "points3D"])
def test_a_truncated_file_is_refused(tmp_path, capfd, part, suffix, share):
    write_small_model(tmp_path, binary=suffix == ".bin")
    file, level = tmp_path / (part + suffix), pycolmap.logging.minloglevel
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with pytest.raises(InputError, match="damaged or incomplete"):
        read_model(tmp_path)
    assert capfd.readouterr().err == ""
    assert pycolmap.logging.minloglevel == level


def test_a_point_that_is_not_finite_is_refused(tmp_path):
    write_small_model(tmp_path)
    spoilt = pycolmap.Reconstruction(tmp_path)
    spoilt.point3D(1).xyz = [np.nan, 0, 1]
    spoilt.write(tmp_path)
    with pytest.raises(InputError, match="NaN or infinite"):
        read_model(tmp_path)


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    write_small_model(tmp_path)
    monkeypatch.setitem(sys.modules, "pycolmap", None)
    with pytest.raises(InputError, match="pip install pycolmap"):
        read_model(tmp_path)


@pytest.mark.parametrize("cameras_per_rig", [1, 2])
@pytest.mark.parametrize("form", ["write_text", "write_binary"])
def test_names_are_kept_byte_for_byte(tmp_path, form, cameras_per_rig):
    names = [b"my  photo #1.jpg", b"my caf\xe9.jpg", "9.41\u202fAM/\u5199\u771f.png".encode(), b"4"]
    options = pycolmap.SyntheticDatasetOptions(
        num_rigs=1, num_cameras_per_rig=cameras_per_rig, num_frames_per_rig=4 // cameras_per_rig
    )
    before = pycolmap.synthesize_dataset(options)
    for number, name in enumerate(names, 1):
        before.image(number).name = name
    getattr(before, form)(tmp_path)
    model = read_model(tmp_path)
    write_adjusted_model(tmp_path, model, model.cam_from_world, model.points3d)
    assert [name.encode(errors="surrogateescape") for name in read_model(tmp_path).names] == names


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_text_model_that_was_edited_on_windows_is_read(tmp_path, encoding):
    _, points3d, _ = write_small_model(tmp_path, binary=False)
    for file in tmp_path.iterdir():
        file.write_text(file.read_text().replace("b.png", "b \xe9.png"), encoding, newline="\r\n")
    model = read_model(tmp_path)
    assert model.names == ["a.png", "b \xe9.png", "left/c.png"]
    assert np.allclose(model.points3d, points3d)


def test_a_model_with_a_file_that_is_open_on_windows_stays_whole(tmp_path, monkeypatch):
    write_small_model(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    windows.lock_open_files(monkeypatch)
    with (tmp_path / "points3D.bin").open(), pytest.raises(InputError, match="open in another"):
        write_small_model(tmp_path, binary=False)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
