import csv
import json
import re
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest

from posevi.formats.trajectories import read_trajectory
from posevi.formats.video import Video
from posevi.render.pictures import write_video
from scripts.tools.make_target_example import BOARD, BOARD_SEEN_FROM, TAGS_SEEN_FROM

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "data/example"
CAMERA = ("--camera", EXAMPLE / "camera.yaml")
TAGS = ("--target", "apriltag:36h11:0.12")


def test_one_photograph(cli, tmp_path):
    done = cli("locate", EXAMPLE / "board.jpg", *CAMERA, "--target", BOARD)
    assert done.status == 0, done.err
    position = re.search(r"Camera at +\((.*?)\)", done.out)[1].split(",")
    assert np.allclose(np.array(position, float), BOARD_SEEN_FROM, atol=5e-4)
    assert "rvec" in done.out and "tvec" in done.out
    assert cv2.imread(str(tmp_path / "overlay.png")).shape[0] < 700  # one panel


def test_a_folder_with_bad_pictures_in_it(cli, tmp_path):
    (folder := tmp_path / "photos").mkdir()
    tags = cv2.imread(str(EXAMPLE / "tags.jpg"))
    cv2.imwrite(str(folder / "2.png"), tags)
    cv2.imwrite(str(folder / "10.png"), cv2.resize(tags, (480, 300), interpolation=cv2.INTER_AREA))
    cv2.imwrite(str(folder / "11.png"), tags[:500])
    shutil.copy(EXAMPLE / "board.jpg", folder / "12.jpg")
    (folder / "13.jpg").write_text("no picture")
    flags = "--target", EXAMPLE / "layout.yaml", "--overlay", "seen", "--json"
    done = cli("locate", folder, *CAMERA, *flags)
    statuses = ["ok", "ok", "wrong_size", "not_found", "unreadable"]
    assert done.status == 0
    assert [row["status"] for row in json.loads(done.out)["images"]] == statuses
    with (tmp_path / "results/locate/poses.csv").open() as table:
        assert [row["status"] for row in csv.DictReader(table)] == statuses
    trajectory = read_trajectory(tmp_path / "results/locate/poses_tum.txt")
    assert trajectory.times.tolist() == [2, 10]
    assert np.allclose(trajectory.poses[:, :3, 3], TAGS_SEEN_FROM, atol=2e-3)
    assert len(list((tmp_path / "seen").iterdir())) == 4


def test_a_video_of_loose_markers(cli, tmp_path):
    tags = cv2.imread(str(EXAMPLE / "tags.jpg"))
    write_video(tmp_path / "clip.mp4", [tags, tags * 0, tags], 20)
    done = cli("locate", "clip.mp4", *CAMERA, *TAGS, "--out", "out", "--overlay", "seen.mp4")
    assert done.status == 0 and "3 pictures: 2 ok, 1 not_found" in done.out
    trajectory = read_trajectory(tmp_path / "out/poses_tum_marker_0.txt")
    assert trajectory.times == pytest.approx([0, 0.1])
    assert np.allclose(trajectory.poses[:, :3, 3], TAGS_SEEN_FROM, atol=0.01)
    seen = Video(tmp_path / "seen.mp4")
    assert (seen.stated_length, seen.frames_per_second) == (3, 20)


def test_every_key_of_the_json_is_documented(cli):
    done = cli("locate", EXAMPLE / "tags.jpg", "missing.mp4", *CAMERA, *TAGS, "--json")
    assert [len(row["markers"]) for row in json.loads(done.out)["images"]] == [4, 0]
    page = (ROOT / "docs/reference/locate.md").read_text(encoding="utf-8")
    assert [key for key in set(re.findall(r'"(\w+)":', done.out)) if f"`{key}`" not in page] == []


@pytest.mark.parametrize(
    ("arguments", "status", "complaint"),
    [
        ((EXAMPLE / "board.jpg", *TAGS), 1, "Found markers of 5x5_50, not 36h11"),
        (("missing.jpg", *TAGS), 2, "missing.jpg"),
        ((".", *TAGS), 2, "holds no images"),
        ((EXAMPLE / "tags.jpg",), 2, "--target"),
        (("a.jpg", *TAGS, "--overlay", "a.jpg"), 2, "an input"),
        (("a.jpg", "b.jpg", *TAGS, "--overlay", "c.jpg"), 2, "a folder or an .mp4"),
    ],
)
def test_failures_name_their_cause(cli, arguments, status, complaint):
    done = cli("locate", *arguments, *CAMERA)
    assert done.status == status and complaint in done.err


def test_a_photograph_in_a_model(cli, tmp_path, monkeypatch):
    pytest.importorskip("pycolmap")
    from scripts.benchmarks.mural import Mural

    monkeypatch.setattr("posevi.locating.model.cache.cache_folder", lambda _: tmp_path)
    mural = Mural(photos=3)
    mural.write(tmp_path)
    cv2.imwrite(str(tmp_path / "query.png"), mural.photograph(mural.pose(1.3)))
    flags = "--model", "sparse", "--images", "images", "--out", "out", "--json"
    (row,) = json.loads(cli("locate", "query.png", *flags).out)["images"]
    assert row["status"] == "ok"
    assert row["focal_px"] == pytest.approx(mural.camera.K[0, 0], rel=0.02)
    assert (tmp_path / "overlay.png").exists() and (tmp_path / "out/model.png").exists()

    poses, lens = [mural.pose(1.3), mural.pose(0.6)], {"K": mural.camera.K.tolist()}
    cv2.imwrite(str(tmp_path / "second.png"), mural.photograph(poses[1]))
    chain = {
        "cam0": lens,
        "cam1": {**lens, "T_cn_cnm1": (poses[1] @ poses[0].inverse()).matrix.tolist()},
    }
    (tmp_path / "rig.json").write_text(json.dumps(chain))
    done = cli("locate", "query.png", "second.png", "--rig", "rig.json", *flags)
    for row, pose in zip(json.loads(done.out)["images"], poses, strict=True):
        assert row["status"] == "ok" and np.allclose(row["cam_from_world"], pose.matrix, atol=0.02)
        assert np.allclose(row["rig_from_world"], poses[0].matrix, atol=0.02)


def test_a_damaged_stretch_of_a_video_is_counted(cli, tmp_path):
    tags, noise = cv2.imread(str(EXAMPLE / "tags.jpg")), np.random.default_rng(0)
    frames = (cv2.add(tags, noise.integers(0, 40, tags.shape, np.uint8)) for _ in range(15))
    write_video(tmp_path / "clip.mp4", frames, 20)
    content = np.fromfile(tmp_path / "clip.mp4", np.uint8)
    content[int(0.4 * len(content)) : int(0.6 * len(content))] = 0
    content.tofile(tmp_path / "clip.mp4")
    done = cli("locate", "clip.mp4", *CAMERA, *TAGS, "--out", "out")
    assert re.search(r"15 pictures: \d+ ok.*, \d unreadable", done.out)
    assert read_trajectory(tmp_path / "out/poses_tum.txt").times[-1] == pytest.approx(0.7)


def test_a_rig_of_one_camera_gives_the_robots_pose(cli, tmp_path):
    camera = {"calibration": str(CAMERA[1]), "position": [0.2, 0, 0.6], "rotation_deg": [0, 0, 0]}
    (tmp_path / "rig.json").write_text(json.dumps({"cameras": [camera]}))
    flags = "--rig", "rig.json", "--target", EXAMPLE / "layout.yaml"
    done = cli("locate", EXAMPLE / "tags.jpg", *flags, "--out", "out", "--json")
    (row,) = json.loads(done.out)["images"]
    rig_from_cam = np.array(row["rig_from_world"]) @ np.linalg.inv(row["cam_from_world"])
    assert np.allclose(rig_from_cam[:3, 3], camera["position"])
    assert np.shape(row["covariance"]) == np.shape(row["rig_covariance"]) == (6, 6)
    (written,) = read_trajectory(tmp_path / "out/poses_tum.txt").poses
    assert np.allclose(written @ row["rig_from_world"], np.eye(4), atol=1e-5)
    page = (ROOT / "docs/reference/locate.md").read_text(encoding="utf-8")
    assert [key for key in set(re.findall(r'"(\w+)":', done.out)) if f"`{key}`" not in page] == []
    assert "Rig at" in cli("locate", EXAMPLE / "tags.jpg", *flags).out
    assert "one input for each" in cli("locate", "a.jpg", "b.jpg", *flags).err
    assert "Omit" in cli("locate", "a.jpg", *flags, *CAMERA).err
