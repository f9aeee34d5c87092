import json

import numpy as np
import pytest

from posevi import Camera
from posevi.formats.bal import BalProblem, read_bal, write_bal
from posevi.formats.colmap_models import read_model
from posevi.formats.colmap_writing import write_new_model
from tests.bundle.scenes import CAMERA, SHAPES, exact, perturbed, poses_of


@pytest.fixture
def bal(tmp_path):
    scene = SHAPES["few views"]()
    rows = scene.view, scene.point, scene.points2d
    write_bal(tmp_path / "a.txt", BalProblem(poses_of(scene), [CAMERA] * 5, scene.points3d, *rows))
    return tmp_path / "a.txt"


def colmap_model(folder, camera, binary=False, names="abcde"):
    pytest.importorskip("pycolmap")
    scene = perturbed(
        exact(SHAPES["few views"](), Camera.from_opencv(np.diag([820, 820, 1]), [-0.05, 0, 0, 0]))
    )
    rows = {"view": scene.view, "point": scene.point, "points2d": scene.points2d}
    views = {"names": list(names), "cameras": camera, "sizes": (1280, 800)}
    write_new_model(
        folder,
        cam_from_world=poses_of(scene),
        points3d=scene.points3d,
        binary=binary,
        **views,
        **rows,
    )


def test_a_bal_file_is_written_with_its_observations_and_the_lower_error(cli, bal, tmp_path):
    before = bal.read_bytes()
    done = cli("adjust", bal, "--out", "out", "--plot", "plot.png")
    assert done.status == 0 and "Error before" in done.out and (tmp_path / "plot.png").exists()
    assert bal.read_bytes() == before
    assert np.array_equal(read_bal(tmp_path / "out/a.txt").points2d, read_bal(bal).points2d)
    again = json.loads(cli("adjust", "out/a.txt", "--out", "again", "--json").out)
    assert f"{again['initial_rms_px']:.4f} px" in done.out and again["initial_rms_px"] < 0.6


def test_the_input_is_replaced_only_when_asked_and_only_by_a_trusted_result(cli, bal, tmp_path):
    before = bal.read_bytes()
    (tmp_path / "link").symlink_to(tmp_path)
    for arguments in ((), ("--out", "."), ("--out", "link")):
        done = cli("adjust", bal, *arguments)
        assert done.status == 2 and "--overwrite" in done.err
    done = cli("adjust", bal, "--overwrite", "--max-iterations", 1)
    assert done.status == 1 and "Nothing was written" in done.err and bal.read_bytes() == before
    assert cli("adjust", bal, "--overwrite").status == 0 and bal.read_bytes() != before


@pytest.mark.parametrize("binary", [False, True])
def test_a_colmap_model_keeps_its_form_and_gets_the_refined_lens(cli, tmp_path, binary):
    colmap_model(tmp_path / "sparse", Camera.from_opencv(CAMERA.K, [1e-3, 0, 0, 0]), binary)
    assert cli("adjust", ".", "--out", "sparse").status == 2
    assert cli("adjust", ".", "--out", "out", "--refine-focal", "--refine-distortion").status == 0
    model = read_model(tmp_path / "out")
    assert model.binary == binary and model.names == list("abcde")
    assert model.reconstruction.compute_mean_reprojection_error() < 1e-4
    assert model.reconstruction.camera(1).params == pytest.approx(
        [820, 820, 0.5, 0.5, -0.05, 0, 0, 0], abs=1e-3
    )


def test_a_model_of_other_photographs_is_replaced_only_when_asked(cli, tmp_path):
    colmap_model(tmp_path / "model", CAMERA)
    colmap_model(tmp_path / "other", CAMERA, names="vwxyz")
    assert "would be lost" in cli("adjust", "model", "--out", "other").err
    assert read_model(tmp_path / "other").names == list("vwxyz")
    assert cli("adjust", "model", "--out", "other", "--overwrite").status == 0
    assert cli("adjust", "model", "--out", "other").status == 0


@pytest.mark.parametrize("name", ["refined.txt", "refined.txt.gz"])
def test_out_may_name_the_bal_file(cli, bal, tmp_path, name):
    assert cli("adjust", bal, "--out", name).status == 0
    assert np.array_equal(read_bal(tmp_path / name).points2d, read_bal(bal).points2d)


def test_mistakes_with_a_colmap_model_are_explained(cli, tmp_path):
    colmap_model(tmp_path / "model", CAMERA)
    assert "no distortion" in cli("adjust", "model", "--out", "out", "--refine-distortion").err
    assert "Give its folder" in cli("adjust", "model/images.txt", "--out", "out").err
    assert "Check the path" in cli("adjust", "nowhere", "--out", "out").err


def test_ladybug_reaches_the_least_cost_that_ceres_finds(real_data):
    from posevi import adjust

    given = read_bal(real_data / "bundles/ladybug.txt")
    cameras = [Camera.from_opencv(camera.K) for camera in given.cameras]
    rows = {"view": given.view, "point": given.point, "points2d": given.points2d}
    result = adjust(given.cam_from_world, given.points3d, cameras, **rows)
    assert result.used.sum() == 31812 and result.iterations < 10
    assert np.square(result.errors_px[result.used]).sum() == pytest.approx(32661.284, rel=1e-5)
