import numpy as np
import pytest

from posevi import InputError
from posevi.datasets import Hints, open_sequence
from tests.datasets import recordings
from tests.datasets.recordings import seconds, tiny, tiny_depths, turning


@pytest.mark.parametrize(("kinect", "fx"), [(1, 517.3), (2, 520.9), (3, 535.4)])
def test_the_folders_name_chooses_the_camera_unless_one_is_given(tmp_path, kinect, fx):
    images = [np.zeros((480, 640), np.uint8)], [np.full((480, 640), 5000, np.uint16)]
    root = recordings.write_tum(tmp_path / f"rgbd_dataset_freiburg{kinect}_xyz", *images)
    sequence = open_sequence(root, None)
    assert (sequence.source, sequence.camera.K[0, 0], sequence.depth(0)[0, 0]) == (
        "tum-rgbd",
        fx,
        1,
    )
    own = recordings.write_camera(tmp_path / "own.json", [[525, 0, 319], [0, 525, 239], [0, 0, 1]])
    assert open_sequence(root, None, hints=Hints(camera=(own,))).camera.K[0, 0] == 525
    listing = root / "rgb.txt"
    listing.write_text(f"# file: '{root.name}.bag'\n{listing.read_text()}")
    assert open_sequence(root.rename(tmp_path / "renamed"), None).camera.K[0, 0] == fx


def test_depth_and_truth_are_paired_by_time(tmp_path):
    depths, poses = tiny_depths(level=10_000), np.array([turning(i).matrix for i in range(4)])
    depths[1] = None
    root = recordings.write_tum(tmp_path / "desk", tiny(0), depths, poses=poses)
    with pytest.raises(InputError, match=r"freiburg1, 2 or 3.*--camera"):
        open_sequence(root, None)
    recordings.write_camera(root / "camera.json")
    sequence = open_sequence(root, None)
    assert sequence.depth(2)[0, 0] == pytest.approx(10_002 / 5000)
    assert sequence.time(2) == pytest.approx(seconds(2), abs=1e-6, rel=0)
    assert sequence.depth_time(2) - sequence.time(2) == pytest.approx(0.011, abs=1e-5)
    assert np.allclose(sequence.truth(2).matrix, poses[2], atol=1e-5) and sequence.truth(4) is None
    with pytest.raises(InputError, match="Frame 1 has no depth image"):
        sequence.depth(1)


def test_two_clocks_are_named(tmp_path, caplog):
    root = recordings.write_tum(tmp_path / "desk", tiny(0), tiny_depths(), late_s=60)
    with pytest.raises(InputError, match="one clock"):
        open_sequence(root, None)
    root = recordings.write_tum(tmp_path / "room", tiny(0), tiny_depths())
    recordings.write_camera(root / "camera.json")
    (root / "groundtruth.txt").write_text("0 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 1\n")
    assert open_sequence(root, None).truth(0) is None and "one clock" in caplog.text
