import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

from posevi import Pose

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real test data, which the repository does not ship."""
    folder = os.environ.get("POSEVI_TEST_DATA")
    if not folder:
        pytest.skip("needs real data: set POSEVI_TEST_DATA (see docs/architecture.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def kitti(real_data):
    """The root of the KITTI odometry excerpt."""
    return real_data / "kitti" / "odometry"


@pytest.fixture(autouse=True)
def no_configured_data_set(monkeypatch):
    monkeypatch.delenv("KITTI_ROOT", raising=False)


@pytest.fixture(autouse=True)
def no_notice_of_compiling(monkeypatch):
    """Otherwise, what a test prints would depend on which tests filled the kernel cache first."""
    monkeypatch.setenv("POSEVI_QUIET", "1")


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run a posevi command in this process, from ``tmp_path``; gives status, out and err."""
    from posevi.cli.app import main

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def winding_drive():
    """The true poses of a 450 m drive, and an estimate of them that drifts."""
    truth, estimate, noise = [Pose.identity()], [Pose.identity()], np.random.default_rng(0)
    for i in range(300):
        step = Pose.from_opencv([0.002 * np.cos(i / 3), 0.02 * np.sin(i / 25), 0], [0, 0, 1.4937])
        error = Pose.from_opencv(noise.normal(0, 1e-3, 3), noise.normal(0, 2e-2, 3))
        truth.append(truth[-1] @ step)
        estimate.append(estimate[-1] @ step @ error)
    return SimpleNamespace(
        truth=np.array([pose.matrix for pose in truth]),
        estimate=np.array([pose.matrix for pose in estimate]),
    )


@pytest.fixture
def excerpt(tmp_path, monkeypatch):
    """Frames 9 to 11 of the demo drive as a grey KITTI data set that a test may damage."""
    from posevi.datasets import open_sequence

    monkeypatch.chdir(tmp_path)
    demo, root = open_sequence(None, None, colour=False), tmp_path / "kitti"
    source = Path(demo.location)
    names = [f"image_{camera}/{frame:06d}.png" for camera in (0, 1) for frame in (9, 10, 11)]
    for frame in (9, 10, 11):
        demo.stereo(frame)
    for name in (*names, "calib.txt", "times.txt"):
        (root / "sequences/00" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source / name, root / "sequences/00" / name)
    shutil.copytree(source.parents[1] / "poses", root / "poses")
    return root
