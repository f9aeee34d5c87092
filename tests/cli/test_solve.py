import json
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest

from posevi import Camera, Pose

EXAMPLE = Path(__file__).parents[2] / "data" / "example"
FILES = EXAMPLE / "points.csv", "--camera", EXAMPLE / "camera.yaml"
K = [[500, 0, 640], [0, 500, 360], [0, 0, 1]]
FLAGS = "--intrinsics", "500,500,640,360"
TRUTH = Pose.from_opencv([0.2, -0.3, 0.1], [0.1, -0.2, 4])


def scene(count=60, noise_px=0.3, flat=False, camera=None, seed=0):
    """Rows of X Y Z u v."""
    random = np.random.default_rng(seed)
    points = random.uniform(-2, 2, (count, 3)) * [1, 1, 0 if flat else 0.5]
    pixels = (camera or Camera.from_opencv(K)).project(TRUTH.apply(points))
    return np.hstack([points, pixels + random.normal(0, noise_px, pixels.shape)])


@pytest.fixture
def solve(cli, tmp_path):
    def run(rows, *flags, header=""):
        np.savetxt(tmp_path / "points.txt", rows, header=header)
        done = cli("solve", "points.txt", *FLAGS, *flags, "--json")
        return done.status, json.loads(done.out)

    return run


def miss(found):
    return np.abs(np.array(found["cam_from_world"]) - TRUTH.matrix).max()


def test_the_example(cli, tmp_path):
    found = json.loads(cli("solve", *FILES, "--json").out)
    position = np.linalg.inv(found["cam_from_world"])[:3, 3]
    assert np.allclose(position, [1.0, 0.9, 0.7], atol=2e-3)
    assert (found["status"], found["inliers"], found["hint"]) == ("ok", 62, None)
    found = json.loads(cli("solve", *FILES, "--loss", "squared", "--json").out)
    peers = {row["name"]: row["rms_px"] for row in found["baselines"]}
    assert found["rms_px"]["after"] <= min(peers["ITERATIVE"], peers["SQPNP"]) * (1 + 1e-6)
    assert not list(tmp_path.iterdir())


def test_an_image_gets_an_overlay_and_is_never_replaced_by_it(cli, tmp_path):
    done = cli("solve", *FILES, "--image", EXAMPLE / "image.png")
    assert done.status == 0 and "SQPNP" in done.out and "calibrated at" not in done.out
    assert 600 < cv2.imread(str(tmp_path / "overlay.png")).shape[0] < 2 * 600  # one panel
    assert "would replace" in cli("solve", *FILES, "--image", "overlay.png").err
    shutil.move(tmp_path / "overlay.png", tmp_path / "other.png")
    assert "calibrated at 960×600" in cli("solve", *FILES, "--image", "other.png").err


def test_the_pixels_of_a_resized_image_give_the_same_pose(cli, tmp_path):
    rows = np.loadtxt(FILES[0], delimiter=",", skiprows=2)
    rows[:, 3:] = (rows[:, 3:] + 0.5) / 2 - 0.5
    np.savetxt(tmp_path / "half.txt", rows)
    whole = json.loads(cli("solve", *FILES, "--json").out)
    half = json.loads(cli("solve", "half.txt", *FILES[1:], "--image-size", "480x300", "--json").out)
    assert np.allclose(half["tvec"], whole["tvec"], atol=1e-4) and "by 0.5" in half["notes"][-1]


def test_without_a_camera_the_focal_length_is_estimated(cli, tmp_path):
    np.savetxt(tmp_path / "points.txt", scene())
    found = json.loads(cli("solve", "points.txt", "--image-size", "1281x721", "--json").out)
    assert found["status"] == "ok" and 0 < found["focal_sd_px"] < 5 and miss(found) < 0.05
    assert abs(found["camera"]["K"][0][0] - 500) < 3 * found["focal_sd_px"]


def test_a_photograph_is_taken_upright_and_its_exif_is_the_start(cli, tmp_path):
    import PIL.Image

    exif = PIL.Image.Exif()
    exif[0x0112], exif[0xA405] = 6, 15  # Orientation and FocalLengthIn35mmFilm
    PIL.Image.new("L", (721, 1281)).save(tmp_path / "photo.jpg", exif=exif)
    np.savetxt(tmp_path / "points.txt", scene())
    done = cli("solve", "points.txt", "--image", "photo.jpg")
    assert done.status == 0 and "cx 640, cy 360" in done.out and "EXIF says 510 px" in done.out


def test_a_name_picks_the_camera(cli, tmp_path):
    np.savetxt(tmp_path / "points.txt", scene())
    (tmp_path / "two.json").write_text(json.dumps({"a": {"K": [9, 9, 5, 5]}, "b": {"K": K}}))
    command = "solve", "points.txt", "--camera", "two.json", "--json"
    assert "--camera-name" in cli(*command).err
    assert miss(json.loads(cli(*command, "--camera-name", "b").out)) < 0.01


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("threshold", ["2", "none"])
def test_swapped_pixels_are_pointed_out_with_the_flag_that_corrects_them(solve, flat, threshold):
    rows = scene(flat=flat)[:, [0, 1, 2, 4, 3]]
    status, found = solve(rows, "--threshold", threshold)
    assert status == 1 and "swapping x and y" in found["hint"]
    status, found = solve(rows, *found["hint"].split()[-2:])
    assert status == 0 and miss(found) < 0.01


def test_one_face_that_fits_in_mirror_image_is_not_a_pose(cli):
    done = cli("solve", *FILES, "--columns", "X,Y,Z,v,u", "--json")
    assert done.status == 1 and json.loads(done.out)["status"] != "ok"
    assert "--columns X,Y,Z,u,v" in done.err


@pytest.mark.parametrize("camera", [FLAGS, ("--image-size", "1281x721")])
def test_left_handed_axes_are_named(cli, tmp_path, camera):
    np.savetxt(tmp_path / "points.txt", scene() * [1, -1, 1, 1, 1])
    done = cli("solve", "points.txt", *camera)
    assert done.status == 1 and "left-handed" in done.err and "NOT TRUSTED" in done.out


def test_pixels_first(solve):
    assert solve(scene()[:, [3, 4, 0, 1, 2]])[1]["hint"].endswith("--columns u,v,X,Y,Z")


def test_a_double_sphere_from_kalibrs_file_and_from_the_output(cli, tmp_path):
    camera = Camera.from_opencv(K, [-0.2, 0.58], "double_sphere")
    np.savetxt(tmp_path / "points.txt", scene(camera=camera))
    (tmp_path / "lens").write_text("camera_model: ds\nintrinsics: [-0.2, 0.58, 500, 500, 640, 360]")
    for _ in range(2):
        found = json.loads(cli("solve", "points.txt", "--camera", "lens", "--json").out)
        assert found["status"] == "ok" and miss(found) < 0.01
        assert found["camera"] == {"K": K, "dist": [-0.2, 0.58], "model": "double_sphere"}
        (tmp_path / "lens").write_text(json.dumps(found["camera"]))


def test_a_fisheye_taken_for_a_pinhole(solve):
    rows = scene(camera=Camera.from_opencv(K, [0.01, 0, 0, 0], "fisheye"))
    assert "--fisheye" in solve(rows, "--distortion", "0.01,0,0,0")[1]["hint"]
    assert miss(solve(rows, "--distortion", "0.01,0,0,0", "--fisheye")[1]) < 0.01


def test_noise_gets_no_hint_and_a_pose_that_is_marked(solve, cli):
    rows = scene()
    rows[:, 3:] = np.random.default_rng(1).uniform(0, 700, (len(rows), 2))
    status, found = solve(rows)
    assert (status, found["status"], found["hint"]) == (1, "no_consensus", None)
    shown = cli("solve", "points.txt", *FLAGS).out
    assert "NOT TRUSTED" in shown and "Position" in shown and "±" not in shown


@pytest.mark.parametrize("noise_px", [0.3, 5])
def test_the_noise_level_is_found_and_sets_the_threshold(solve, noise_px):
    status, found = solve(scene(noise_px=noise_px))
    assert status == 0 and found["inliers"] >= 58
    assert found["noise_px"] == pytest.approx(noise_px, rel=0.25)
    assert 2 * noise_px < found["threshold_px"] < 10 * noise_px


def test_what_is_given_is_kept(solve):
    found = solve(scene(), "--threshold", "2", "--noise", "0.5")[1]
    assert (found["threshold_px"], found["noise_px"], found["loss"]) == (2, 0.5, "squared")
    assert solve(scene(), "--threshold", "none")[1]["threshold_px"] is None


def test_weights_reach_the_solver(solve):
    rows = np.c_[scene(noise_px=0), np.ones(60)]
    rows[:20, 3] += 1.5
    rows[:20, 5] = 1e-6
    assert miss(solve(rows, header="X Y Z u v weight")[1]) < 1e-5 < miss(solve(rows[:, :5])[1])


def test_too_few_points_are_valid_input_without_a_pose(solve):
    status, found = solve(scene(count=2))
    assert (status, found["status"]) == (1, "too_few_points")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "camera is missing"),
        (("--camera", "none.yaml"), "Cannot read none.yaml"),
        ((*FILES[1:], *FLAGS), "Omit one"),
        (("--distortion", "0,0,0,0"), "goes with one camera's matrix"),
        (("--intrinsics", "1,2,3"), "fx, fy, cx, cy"),
        ((*FLAGS, "--threshold", "-1"), "positive number"),
        ((*FLAGS, "--columns", "i,X,Y,Z,u,v"), "names 6 columns"),
        ((*FLAGS, "--image", "none.png"), "no image file"),
        ((*FLAGS, "--noise", "0"), "positive number"),
        (("--image-size", "1080p"), "1920x1080"),
        ((*FLAGS, "--camera-name", "cam1"), "--camera FILE"),
        ((*FLAGS, "--overlay", "a.png"), "--image"),
    ],
)
def test_bad_usage(cli, flags, message):
    done = cli("solve", FILES[0], *flags)
    assert (done.status, done.out) == (2, "") and message in done.err


def test_reported_cases_carry_their_own_camera(cli, real_data):
    cases = sorted((real_data / "pnp/cases").glob("*.json"))
    assert cases
    for case in cases:
        found = json.loads(cli("solve", case, "--json").out)
        best = json.loads(case.read_text())["best_rms_px"]
        assert found["rms_px"]["after"] <= 1.001 * best + 1e-4 and not found["hint"], case.name
