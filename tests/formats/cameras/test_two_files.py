"""A calibration as NumPy's users save it: in two files, or in a pickle."""

import pickle
import shlex
import subprocess
import sys

import numpy as np
import pytest

from posevi import InputError, read_camera
from posevi.cli.camera_options import given_camera

K = np.array([[900.0, 0, 640], [0, 901, 360], [0, 0, 1]])
DIST = np.array([[-0.1, 0.02, 1e-3, 0, 0.004]])


@pytest.mark.parametrize("dist", [DIST, DIST.T, DIST[0]])
@pytest.mark.parametrize(("save", "suffix"), [(np.save, ".npy"), (np.savetxt, ".txt")])
def test_a_matrix_and_its_coefficients(tmp_path, save, suffix, dist):
    matrix, coefficients = tmp_path / f"K{suffix}", tmp_path / f"dist{suffix}"
    save(matrix, K)
    save(coefficients, dist)
    for camera in (
        given_camera(matrix, distortion=str(coefficients)).camera,
        given_camera(matrix, distortion="-0.1,0.02,1e-3,0,0.004").camera,
        given_camera(None, intrinsics="900,901,640,360", distortion=str(coefficients)).camera,
    ):
        assert np.array_equal(camera.K, K) and np.array_equal(camera.dist, DIST[0])
    with pytest.raises(InputError, match="--distortion"):
        given_camera(coefficients, distortion=str(matrix))


def test_a_whole_calibration_takes_no_second_distortion(tmp_path):
    np.savez(tmp_path / "camera.npz", K=K, dist=DIST)
    with pytest.raises(InputError, match="Omit --distortion"):
        given_camera(tmp_path / "camera.npz", distortion="0.1,0,0,0")


def test_an_array_of_objects_is_never_loaded(tmp_path):
    np.save(tmp_path / "K.npy", np.array([{"K": K}]))
    with pytest.raises(InputError, match="never loaded"):
        read_camera(tmp_path / "K.npy")


@pytest.mark.parametrize(
    ("protocol", "content"), [(0, (0.3, K, DIST, [], [])), (4, {"mtx": K, "dist": DIST}), (2, K)]
)
def test_the_line_that_converts_a_pickle_works(tmp_path, protocol, content):
    (tmp_path / "my camera.p").write_bytes(pickle.dumps(content, protocol))
    with pytest.raises(InputError, match="pickle") as refusal:
        read_camera(tmp_path / "my camera.p")
    line = str(refusal.value).splitlines()[-1]
    subprocess.run([sys.executable, *shlex.split(line)[1:]], check=True)
    camera = read_camera(tmp_path / "my camera.json")
    assert np.array_equal(camera.K, K) and len(camera.dist) == 5 * (content is not K)
