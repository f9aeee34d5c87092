import copy
import json

import cv2
import numpy as np
import pytest

from posevi import Pose
from posevi.formats.trajectories import format_kitti, format_tum

TIMES = 1000 + 0.1 * np.arange(301)


@pytest.fixture
def save(tmp_path, winding_drive):
    def write(name, poses, times=None, frames=None):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(format_kitti(poses) if times is None else format_tum(poses, times))
        if frames is not None:
            record = {"format_version": 1, "frames": list(map(int, frames))}
            path.with_name("run.json").write_text(json.dumps(record))
        return path

    write("truth.txt", winding_drive.truth)
    write("truth.tum", winding_drive.truth, TIMES)
    return write


@pytest.fixture
def scores(cli):
    def run(*arguments):
        done = cli("evaluate", *arguments, "--json")
        assert done.status == 0, done.err
        return json.loads(done.out)

    return run


def from_own_start(poses):
    return np.linalg.inv(poses[0]) @ poses


def assert_agrees_with_evo(found, truth, estimate):
    from evo.core.metrics import APE, RPE, PoseRelation

    def check(ours, metric, poses):
        metric.process_data((truth, poses))
        theirs = metric.get_all_statistics()
        assert ours == pytest.approx({key: theirs[key] for key in ours}, rel=1e-5, abs=1e-5)

    check(found["rpe_m"], RPE(PoseRelation.translation_part), estimate)
    check(found["rpe_deg"], RPE(PoseRelation.rotation_angle_deg), estimate)
    check(found["ape_m"]["none"], APE(PoseRelation.translation_part), estimate)
    for alignment, method in (("first_pose", "align_origin"), ("best_fit", "align")):
        moved = copy.deepcopy(estimate)
        getattr(moved, method)(truth)
        check(found["ape_m"][alignment], APE(PoseRelation.translation_part), moved)


def test_kitti_files_agree_with_evo(save, scores, winding_drive, tmp_path):
    from evo.tools.file_interface import read_kitti_poses_file as read

    path = save("e.txt", Pose.from_opencv([0.1, 0.5, 0], [3, 1, 2]).matrix @ winding_drive.estimate)
    assert_agrees_with_evo(scores(path, "truth.txt"), read(tmp_path / "truth.txt"), read(path))


def test_tum_files_are_paired_by_time_as_evo_does(save, scores, winding_drive, tmp_path):
    from evo.core.sync import associate_trajectories
    from evo.tools.file_interface import read_tum_trajectory_file as read

    jitter = np.random.default_rng(0).uniform(-0.012, 0.012, 301)
    path = save("e.tum", winding_drive.estimate[7::3], (TIMES + jitter)[7::3])
    found = scores(path, "truth.tum")
    assert found["paired_by"] == "time" and "no true pose" in found["notes"][0]
    assert_agrees_with_evo(found, *associate_trajectories(read(tmp_path / "truth.tum"), read(path)))


def test_a_published_trajectory_agrees_with_evo(scores, real_data, kitti):
    from evo.tools.file_interface import read_kitti_poses_file as read

    estimate, truth = real_data / "trajectories/KITTI_00_ORB.txt", kitti / "poses/00.txt"
    assert_agrees_with_evo(scores(estimate, truth), read(truth), read(estimate))


def test_formats_may_be_mixed(save, scores, winding_drive):
    kitti, tum = save("e.txt", winding_drive.estimate), save("e.tum", winding_drive.estimate, TIMES)
    expected = pytest.approx(scores(kitti, "truth.txt")["translation_percent"])
    assert scores(tum, "truth.txt")["translation_percent"] == expected
    assert scores(kitti, "truth.tum")["translation_percent"] == expected


def test_keyframes_are_paired_through_times_txt(cli, save, scores, winding_drive, tmp_path):
    path = save("e.tum", winding_drive.truth[::4], TIMES[::4])
    assert "--times" in cli("evaluate", path, "truth.txt").err
    np.savetxt(tmp_path / "times.txt", TIMES)
    found = scores(path, "truth.txt", "--times", "times.txt")
    assert found["poses"] == 76 and found["ape_m"]["none"]["max"] < 1e-6


@pytest.mark.parametrize(("every", "window"), [(5, 20), (3, 21)])
def test_stretches_count_frames_not_poses(save, scores, winding_drive, every, window):
    whole = scores(save("all.tum", winding_drive.estimate, TIMES), "truth.tum")
    found = scores(save("e.tum", winding_drive.estimate[::every], TIMES[::every]), "truth.tum")
    short, expected = found["short_stretch"], whole["short_stretch"]["translation_percent"]
    assert found["stretches"] == pytest.approx(whole["stretches"], abs=2)
    assert short["frames"] == window
    assert short["translation_percent"] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("given", ["run", "run/poses_kitti.txt", "run/poses_tum.txt"])
def test_a_run_meets_the_right_rows(save, scores, winding_drive, given):
    frames = np.r_[50:70, 75:100]
    poses = from_own_start(winding_drive.truth[frames])
    save("run/poses_kitti.txt", poses, frames=frames)
    save("run/poses_tum.txt", poses, TIMES[frames])
    found = scores(given, "truth.txt")
    assert (found["first_frame"], found["last_frame"]) == (50, 99)
    assert found["ape_m"]["first_pose"]["max"] < 1e-6
    assert scores(given, "truth.txt", "--frames", "60:80")["poses"] == 15


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ('{"format_version": 2}', "newer posevi"),
        ('{"format_version": 1, "frames": [0, 1]}', "lists 2 frames"),
        ('{"format_version": 1, "frames": [2, 1, 0]}', "increasing"),
        ('{"format_version": 1, "frames": [0, 1, 999]}', "only 301 poses"),
        ('{"format_version": 1, "fra', "not valid JSON"),
    ],
)
def test_a_record_that_does_not_fit_is_refused(cli, save, winding_drive, record, message):
    save("run/poses_kitti.txt", winding_drive.truth[:3]).with_name("run.json").write_text(record)
    done = cli("evaluate", "run", "truth.txt")
    assert done.status == 2 and message in done.err


def test_an_interrupted_run_is_scored_as_far_as_it_got(save, scores, winding_drive):
    record = {"format_version": 1, "complete": False, "frames": list(range(10, 99))}
    path = save("run/poses_kitti.txt", winding_drive.truth[10:40])
    path.with_name("run.json").write_text(json.dumps(record))
    found = scores("run", "truth.txt")
    assert found["last_frame"] == 39 and found["ape_m"]["none"]["max"] < 1e-6


def test_unequal_lengths_are_explained_not_cut(cli, save, scores, winding_drive):
    path = save("e.txt", from_own_start(winding_drive.truth[100:140]))
    done = cli("evaluate", path, "truth.txt")
    assert done.status == 2 and all(word in done.err for word in ("40", "301", "--frames"))
    assert cli("evaluate", path, "truth.txt", "--frames", "100:150").status == 2
    assert "ends at frame 300" in cli("evaluate", path, "truth.txt", "--frames", "290:330").err
    assert scores(path, "truth.txt", "--frames", "100:140")["rpe_m"]["max"] < 1e-6


def test_different_clocks_are_named(cli, save, winding_drive):
    done = cli("evaluate", save("e.tum", winding_drive.truth, TIMES - 1000), "truth.tum")
    assert done.status == 2 and "0.000 to 30.000 s" in done.err


@pytest.mark.parametrize(("count", "window"), [(50, 20), (8, 7)])
def test_a_short_drive_gets_the_short_stretch_drift(
    cli, save, scores, winding_drive, count, window
):
    arguments = save("e.txt", winding_drive.estimate), "truth.txt", "--frames", f":{count}"
    assert "does not apply" in cli("evaluate", *arguments).out
    found = scores(*arguments)
    assert found["translation_percent"] is None and found["short_stretch"]["frames"] == window
    assert 0 < found["short_stretch"]["translation_percent"] < 2


def test_plots_take_any_file_name(cli, save, winding_drive, tmp_path):
    path = save("$a_^{$ 街.txt", winding_drive.estimate)
    assert cli("evaluate", path, "truth.txt", "--plot", "new/errors.png").status == 0
    assert cv2.imread(str(tmp_path / "new/errors.png")).std() > 10
    assert cli("evaluate", path, "truth.txt", "--plot", "errors.doc").status == 2


def test_the_truth_of_another_sequence_gets_a_warning(cli, save, winding_drive):
    record = {"format_version": 1, "sequence": "04", "frames": [0, 1, 2]}
    path = save("run/poses_kitti.txt", winding_drive.truth[:3])
    path.with_name("run.json").write_text(json.dumps(record))
    for name, warned in (("01.txt", True), ("04.txt", False), ("mine.txt", False)):
        done = cli("evaluate", "run", save(name, winding_drive.truth))
        assert (done.status, "sequence 04" in done.err) == (0, warned)


def test_a_bodys_truth_is_brought_to_the_camera(save, scores, winding_drive, tmp_path):
    body_from_cam = Pose.from_opencv([1.2, 0, 0.5], [0.1, 0.2, 0]).matrix
    sensor = {"intrinsics": [500, 500, 320, 240], "T_BS": body_from_cam.tolist()}
    (tmp_path / "sensor.yaml").write_text(json.dumps(sensor))
    save("camera.tum", winding_drive.truth @ body_from_cam, TIMES)
    rows = np.loadtxt(tmp_path / "truth.tum")[:, [0, 1, 2, 3, 7, 4, 5, 6]] * [1e9, *[1] * 7]
    header = "timestamp [ns],p_RS_R_x,p_RS_R_y,p_RS_R_z,q_RS_w,q_RS_x,q_RS_y,q_RS_z"
    np.savetxt(tmp_path / "data.csv", rows, delimiter=",", header=header)
    as_given = scores("camera.tum", "data.csv")
    assert as_given["rpe_m"]["max"] > 0.1 and "--camera" in as_given["notes"][-1]
    moved = scores("camera.tum", "data.csv", "--camera", "sensor.yaml")
    assert moved["ape_m"]["none"]["max"] < 1e-6 and not moved["notes"]
