import json

import cv2
import numpy as np
import PIL.Image
import pytest

import posevi
from posevi import Camera, InputError, Pose
from posevi.locating.location import Query
from posevi.locating.targets import parse_target
from posevi.locating.targets.fitting import covariance_at
from posevi.locating.targets.target import detected
from posevi.vision.targets.families import bits_of, dictionary_of
from scripts.tools.printed import (
    aprilgrid_sheet,
    charuco_sheet,
    chessboard_sheet,
    circles_sheet,
    gridboard_sheet,
    looking_at,
    marker_sheet,
    photograph,
)

SIZE = (640, 480)
CAMERA = Camera.from_opencv([[600, 0, 319.5], [0, 600, 239.5], [0, 0, 1]])
FISHEYE = Camera.from_opencv([[260, 0, 322], [0, 260, 236], [0, 0, 1]], [0.02, 0, 0, 0], "fisheye")
AT_BOARD = looking_at((0.1, 0.07, 0), (0.2, 0.3, -0.35), up=(0, -1, 0))
AT_MARKERS = looking_at((0, 0, 0), (0.2, -0.4, 0.7))
PLACES = {0: (-0.2, 0, 0), 1: (0, 0.15, 0), 2: (0.2, 0, 0), 3: (0, -0.15, 0)}
CHESSBOARD, CHARUCO = "chessboard:9x6:0.025", "charuco:7x4:0.03:0.022:5x5_100"


def chessboard(pose=AT_BOARD, size=(9, 6), camera=CAMERA):
    return photograph([chessboard_sheet(*size, 0.025)], pose, camera, SIZE)


def charuco(pose=AT_BOARD, legacy=False, camera=CAMERA):
    return photograph([charuco_sheet(7, 4, 0.03, 0.022, "5x5_100", legacy)], pose, camera, SIZE)


def markers(places=PLACES, turn=0.0):
    sheets = [
        marker_sheet("36h11", i, 0.1).at(Pose.from_opencv([0, 0, turn], place))
        for i, place in places.items()
    ]
    return photograph(sheets, AT_MARKERS, CAMERA, SIZE)


@pytest.fixture
def layout(tmp_path):
    entries = [{"id": i, "position": place} for i, place in PLACES.items()]
    content = {"family": "tag36h11", "side": 0.1, "markers": entries}
    (tmp_path / "layout.json").write_text(json.dumps(content))
    return tmp_path / "layout.json"


def assert_at(row, truth, metres=1e-3, degrees=0.15):
    assert row.ok, row.message
    error = row.cam_from_world @ truth.inverse()
    assert np.linalg.norm(error.translation) < metres and error.angle_deg < degrees


@pytest.mark.parametrize("legacy", [False, True])
def test_either_charuco_pattern_even_half_covered(legacy):
    image = charuco(legacy=legacy)
    image[:, :290] = 90
    row = posevi.locate(image, CAMERA, target=CHARUCO)
    assert_at(row, AT_BOARD, 2e-3, 0.3)
    assert any("legacy" in note for note in row.notes) == legacy


@pytest.mark.parametrize(("draw", "target"), [(chessboard, CHESSBOARD), (charuco, CHARUCO)])
@pytest.mark.parametrize(
    "camera",
    [
        FISHEYE,
        Camera.from_opencv(FISHEYE.K * [0.8, 0.8, 1], [-0.2, 0.58], "double_sphere"),
        Camera.from_opencv(FISHEYE.K * [2.7, 2.7, 1], [1.7, 0], "double_sphere"),
        Camera.from_opencv(FISHEYE.K, [0.62, 1.05], "eucm"),
    ],
    ids=["fisheye", "double sphere", "omni", "eucm"],
)
def test_a_board_close_to_a_wide_angle_lens(camera, draw, target):
    pose = looking_at((0.1, 0.06, 0), (0.08, 0.08, -0.085), up=(0, -1, 0))
    assert_at(posevi.locate(draw(pose, camera=camera), camera, target=target), pose)


@pytest.mark.parametrize(("size", "turn"), [((9, 6), None), ((8, 6), "180°"), ((6, 6), "90°")])
def test_a_symmetric_chessboard_is_said_to_be(size, turn):
    row = posevi.locate(
        chessboard(size=size), CAMERA, target="chessboard:{}x{}:0.025".format(*size)
    )
    assert_at(row, AT_BOARD)
    assert [turn in note for note in row.notes] == ([True] if turn else [])


def test_a_chessboard_partly_in_deep_shade():
    shade = np.interp(np.arange(SIZE[0]), (230, 320), (0.2, 1))
    image = (chessboard() * shade).astype(np.uint8)
    assert_at(posevi.locate(image, CAMERA, target=CHESSBOARD), AT_BOARD, 2e-3, 0.3)


def test_each_loose_marker_has_its_pose():
    row = posevi.locate(markers(), CAMERA, target="apriltag:36h11:0.1")
    assert row.ok and row.cam_from_world is None
    assert [marker.id for marker in row.markers] == list(PLACES)
    for marker in row.markers:
        assert_at(marker, AT_MARKERS @ Pose(np.eye(3), PLACES[marker.id]), 0.01, 0.6)


def test_a_far_marker_is_ambiguous_and_one_of_its_poses_is_right():
    pose = looking_at((0, 0, 0), (0.9, 0.3, 2.4))
    image = photograph([marker_sheet("6x6_250", 5, 0.1)], pose, CAMERA, SIZE)
    (marker,) = posevi.locate(image, CAMERA, target="aruco:6x6_250:0.1").markers
    assert marker.status == "ambiguous"
    errors = sorted(
        (p @ pose.inverse()).angle_deg for p in (marker.cam_from_marker, *marker.alternatives)
    )
    assert errors[0] < 4 and errors[1] > 30


def test_a_layout_gives_one_pose_and_leaves_out_a_marker_that_was_moved(layout):
    row = posevi.locate(markers({**PLACES, 2: (0.24, 0.02, 0)}), CAMERA, target=layout)
    assert_at(row, AT_MARKERS, 2e-3)
    assert row.inliers.sum() == 12 and "marker 2" in row.notes[0]


def test_two_markers_that_contradict_their_layout_give_no_pose(layout):
    row = posevi.locate(markers({0: PLACES[2], 2: PLACES[1]}), CAMERA, target=layout)
    assert (row.status, row.cam_from_world) == ("poor_fit", None)


def test_tags_printed_the_other_way_up_than_the_layout_has_them(layout):
    row = posevi.locate(markers(turn=np.pi), CAMERA, target=layout)
    assert_at(row, AT_MARKERS, 2e-3)
    assert "upside down" in row.notes[0]


@pytest.mark.parametrize(
    ("draw", "target", "answer"),
    [
        (markers, "aruco:6x6_250:0.1", "Found markers of 36h11, not 6x6_250"),
        (lambda: markers()[:, ::-1], "apriltag:36h11:0.1", "but the picture is mirrored"),
        (chessboard, "chessboard:10x7:0.025", "a 9×6 board, and you gave 10×7. Count the inner"),
        (chessboard, "chessboard:8x6:0.025", "a 9×6 board, and you gave 8×6"),
        (chessboard, "aruco:4x4_50:1", "but a 9×6 chessboard"),
        (charuco, "charuco:4x7:0.03:0.022:5x5_100", "7 columns, and you gave 4"),
        (charuco, "charuco:7x4:0.03:0.022:4x4_50", "markers of 5x5_50, not 4x4_50"),
        (lambda: markers({40: (0, 0, 0)}), "charuco:3x3:2:1:36h11", "40, but not as on a 3×3"),
        (lambda: np.zeros((3, 2), np.uint8), "aruco:4x4_50:1", "No marker of 4x4_50"),
        (lambda: np.zeros((3, 2), np.uint8), CHESSBOARD, "No 9×6 chessboard"),
    ],
)
def test_what_was_found_instead_is_named(draw, target, answer):
    row = posevi.locate(draw(), CAMERA, target=target)
    assert row.status == "not_found" and answer in row.message


@pytest.mark.parametrize(
    ("draw", "target"), [(chessboard, CHESSBOARD), (markers, "aruco:36h11:.1")]
)
def test_the_focal_length_is_found_without_a_camera(draw, target):
    row = posevi.locate(draw(), target=target)
    assert abs(row.camera.K[0, 0] - 600) < row.focal_sd_px < 60
    assert row.ok


def test_one_marker_says_too_little_of_the_focal_length():
    row = posevi.locate(markers({1: PLACES[1]}), target="aruco:36h11:.1")
    assert not row.ok and "focal length" in row.message


def test_the_uncertainties_allow_for_a_lens_that_is_off_centre():
    off_centre = Camera.from_opencv(CAMERA.K + np.array([(0, 0, 14), (0, 0, -12), (0, 0, 0)]))
    row = posevi.locate(chessboard(camera=off_centre), target=CHESSBOARD)
    error = row.cam_from_world @ AT_BOARD.inverse()
    assert row.rotation_sd_deg / 2 < error.angle_deg < 2 * row.rotation_sd_deg
    assert np.linalg.norm(error.translation) < 2 * row.position_sd


def test_no_focal_length_is_claimed_where_nothing_was_found():
    row = posevi.locate(np.zeros((30, 40), np.uint8), target=CHESSBOARD)
    assert (row.camera, row.notes) == (None, ())


@pytest.mark.parametrize(("number", "size"), [("01", "8x5"), ("11", "7x4"), ("14", "6x5")])
def test_a_real_board_is_not_taken_for_a_smaller_one(real_data, number, size):
    photo = real_data / f"targets/chessboard/left{number}.jpg"
    assert "Found a 9×6 board" in posevi.locate(photo, target=f"chessboard:{size}:1").message


def test_a_chance_marker_does_not_hide_a_mistaken_family(real_data):
    row = posevi.locate(real_data / "targets/aruco/markers.jpg", target="aruco:4x4_50:0.05")
    assert not row.ok and "markers of 6x6_250" in " ".join([row.message, *row.notes])


def test_an_unknown_lenss_distortion_does_not_pass_for_perspective():
    barrel = Camera.from_opencv(CAMERA.K, [-0.25, 0, 0, 0])
    row = posevi.locate(chessboard(camera=barrel), target=CHESSBOARD)
    assert_at(row, AT_BOARD, 5e-3, 0.3)
    assert row.camera.dist[0] == pytest.approx(-0.25, abs=0.03)


def test_a_board_seen_squarely_cannot_tell_the_focal_length_and_keeps_exifs(tmp_path):
    pose, exif = looking_at((0.1, 0.06, 0), (0.1, 0.06, -0.4), up=(0, -1, 0)), PIL.Image.Exif()
    exif[0x8769] = {0xA405: 32}  # mm on film: 592 px
    PIL.Image.fromarray(chessboard(pose)).save(tmp_path / "photo.jpg", exif=exif, quality=95)
    row = posevi.locate(tmp_path / "photo.jpg", target=CHESSBOARD)
    assert not row.ok and "focal length" in row.message
    assert row.cam_from_world.translation[2] == pytest.approx(0.4, rel=0.03)


@pytest.mark.parametrize("calibrated_upright", [False, True])
def test_a_photograph_is_turned_only_to_suit_its_calibration(tmp_path, calibrated_upright):
    exif = PIL.Image.Exif()
    exif[0x112] = 6
    stored = np.rot90(chessboard()) if calibrated_upright else chessboard()
    PIL.Image.fromarray(stored).save(tmp_path / "photo.png", exif=exif)
    assert_at(posevi.locate(tmp_path / "photo.png", CAMERA, target=CHESSBOARD), AT_BOARD)


def test_another_lenss_calibration_is_not_passed_over():
    pose = looking_at((0.1, 0.06, 0), (0.08, 0.08, -0.12), up=(0, -1, 0))
    pinhole = Camera.from_opencv(FISHEYE.K)
    row = posevi.locate(chessboard(pose, camera=FISHEYE), pinhole, target=CHESSBOARD)
    assert "calibration" in " ".join([row.message, *row.notes])


def test_a_large_soft_photograph():
    K = np.diag([5, 5, 1]) @ CAMERA.K + [(0, 0, 2), (0, 0, 2), (0, 0, 0)]
    image = cv2.resize(chessboard(), None, fx=5, fy=5, interpolation=cv2.INTER_CUBIC)
    assert_at(posevi.locate(image, Camera.from_opencv(K), target=CHESSBOARD), AT_BOARD)


@pytest.mark.parametrize(
    ("target", "complaint"),
    [
        ("chessboard:9x6", "chessboard:9x6:0.025"),
        ("chessboard:2x6:1", "from 3 to"),
        ("chessboard:9x6:25mm", "without a unit"),
        ("aruco:6x6_250:-1", "positive"),
        ("charuco:5x7:0.02:0.04:6x6_250", "must be smaller"),
        ("charuco:20x20:2:1:4x4_50", "ends at 49"),
        ("charuco:5x7:2:1:4x4_50:40", "ends at 49"),
        ("gridboard:5x7:2:1:4x4_50:x", "not the id"),
        ("aprilgrid:6x6:0.088", "aprilgrid:6x6:0.088:0.3"),
        ("field.json", "neither a file"),
        (None, "either a target"),
    ],
)
def test_a_malformed_target_is_refused(target, complaint):
    with pytest.raises(InputError, match=complaint):
        posevi.locate(np.zeros((9, 9), np.uint8), target=target)


def test_real_tags_on_a_wpilib_field(real_data, tmp_path):
    """The two tags of the 2024 field's red speaker, from a robot whose camera looks up."""
    facing_back = {"quaternion": {"W": 0, "X": 0, "Y": 0, "Z": 1}}
    tags = [
        {
            "ID": i,
            "pose": {"translation": {"x": 16.579, "y": y, "z": 1.451}, "rotation": facing_back},
        }
        for i, y in ((3, 4.983), (4, 5.548))
    ]
    (tmp_path / "field.json").write_text(json.dumps({"tags": tags}))
    folder = real_data / "targets/apriltag"
    photos = [folder / f"SpeakerCenter_{inches}in.jpg" for inches in (19, 63)]
    rows = posevi.locate(photos, folder / "camera.json", target=tmp_path / "field.json")
    x, y, z = np.transpose([row.cam_from_world.inverse().translation for row in rows])
    assert not any("upside down" in note for row in rows for note in row.notes)
    assert x[0] - x[1] == pytest.approx(0.0254 * (63 - 19), abs=0.04)
    assert y == pytest.approx(5.548, abs=0.1) and z == pytest.approx(0.74, abs=0.1)


@pytest.mark.parametrize("asymmetric", [False, True])
def test_circles_are_numbered_as_by_opencv_and_centred_despite_perspective(asymmetric):
    size, pose = (4, 7), looking_at((0.06, 0.08, 0), (0.14, 0.22, -0.28), up=(0, -1, 0))
    image = photograph([circles_sheet(*size, 0.025, asymmetric)], pose, CAMERA, SIZE)
    row = posevi.locate(image, CAMERA, target="a" * asymmetric + "circles:4x7:0.025")
    assert_at(row, pose, 2e-4, 0.05)
    assert abs(CAMERA.project(pose.apply(row.points3d)) - row.points2d).max() < 0.06
    flags = cv2.CALIB_CB_ASYMMETRIC_GRID if asymmetric else cv2.CALIB_CB_SYMMETRIC_GRID
    centres = cv2.findCirclesGrid(image, size, flags=flags)[1].reshape(-1, 2)
    assert min(abs(centres[::way] - row.points2d).max() for way in (1, -1)[: 2 - asymmetric]) < 1


def test_the_middle_of_an_asymmetric_grid_is_no_symmetric_one():
    image = photograph([circles_sheet(4, 11, 0.015, True)], AT_BOARD, CAMERA, SIZE)
    row = posevi.locate(image, CAMERA, target="circles:6x6:0.015")
    assert not row.ok and "acircles" in row.message


def test_a_gridboard_has_opencvs_frame():
    image = photograph([gridboard_sheet(4, 3, 0.04, "5x5_100")], AT_BOARD, CAMERA, SIZE)
    row = posevi.locate(image, CAMERA, target="gridboard:4x3:0.04:0.01:5x5_100")
    assert_at(row, AT_BOARD)
    board = cv2.aruco.GridBoard((4, 3), 0.04, 0.01, dictionary_of("5x5_100"))
    assert np.allclose(row.points3d, np.vstack(board.getObjPoints()))
    row = posevi.locate(image, CAMERA, target="gridboard:4x3:0.04:0.012:5x5_100")
    assert row.status == "poor_fit" and "measure 0.8" in row.message


def test_an_aprilgrid_from_kalibrs_file_and_its_tags_one_by_one(tmp_path):
    pose = looking_at((0.12, 0.09, 0), (0.2, -0.1, 0.4))
    image = photograph([aprilgrid_sheet(4, 3, 0.05)], pose, CAMERA, SIZE)
    text = "target_type: 'aprilgrid' #grid\ntagCols: 4\ntagRows: 3\ntagSize: 0.05\ntagSpacing: 0.3"
    (tmp_path / "april.yaml").write_text(text)
    assert_at(posevi.locate(image, CAMERA, target=tmp_path / "april.yaml"), pose)
    loose = posevi.locate(image, CAMERA, target="apriltag:36h11:0.05").markers
    centres = [(0.025 + 0.065 * (k % 4), 0.025 + 0.065 * (k // 4), 0) for k in range(12)]
    found = [marker.cam_from_marker.translation for marker in loose]
    assert np.allclose(found, pose.apply(centres), atol=2e-3)


def test_kalibrs_chessboard_has_x_across_its_rows(tmp_path):
    text = "target_type: checkerboard\ntargetCols: 9\ntargetRows: 6\n"
    (tmp_path / "a.yaml").write_text(f"{text}rowSpacingMeters: 0.025\ncolSpacingMeters: 0.025")
    row = posevi.locate(chessboard(), CAMERA, target=tmp_path / "a.yaml")
    assert_at(row, AT_BOARD @ Pose([(0, 1, 0), (1, 0, 0), (0, 0, -1)], (0, 0, 0)))


def test_white_on_black_markers():
    assert_at(posevi.locate(255 - charuco(), CAMERA, target=CHARUCO), AT_BOARD)


def test_short_codes_in_a_mirror_are_not_taken_for_other_ids():
    bits = bits_of("4x4_1000")
    codes = {np.rot90(code, turns).tobytes() for code in bits for turns in range(4)}
    two_way = [k for k, code in enumerate(bits) if code[:, ::-1].tobytes() in codes]
    one_way = next(k for k in range(len(bits)) if k not in two_way)

    def mirrored(*ids):
        places = (Pose(np.eye(3), place) for place in PLACES.values())
        sheets = [
            marker_sheet("4x4_1000", k, 0.1).at(at) for k, at in zip(ids, places, strict=False)
        ]
        return photograph(sheets, AT_MARKERS, CAMERA, SIZE)[:, ::-1]

    clear, unclear = mirrored(*two_way[:2], one_way), mirrored(two_way[0])
    for row in posevi.locate([unclear, clear], CAMERA, target="aruco:4x4_1000:0.1"):
        assert row.markers == () and "is mirrored" in row.message
    row = posevi.locate(unclear, CAMERA, target="aruco:4x4_1000:0.1")
    assert "mirrored picture" in row.notes[0]


def test_a_board_that_leaves_the_picture_is_not_miscounted():
    pose = looking_at((0.1, -0.05, 0), (0.1, -0.05, -0.4), up=(0, -1, 0))
    row = posevi.locate(chessboard(pose), CAMERA, target=CHESSBOARD)
    assert "leaves the picture: 9×5" in row.message


def test_a_finger_on_a_chessboard_costs_only_the_corners_under_it():
    image = cv2.circle(chessboard(), (320, 240), 30, 140, -1)
    row = posevi.locate(image, CAMERA, target=CHESSBOARD)
    assert_at(row, AT_BOARD)
    assert 45 < row.inliers.sum() < 54


def test_the_advice_follows_the_cause():
    near = looking_at((0.1, 0.06, 0), (0.1, 0.1, -0.25), up=(0, -1, 0))
    barrel = Camera.from_opencv(CAMERA.K, [-0.6, 0.3, 0, 0])
    row = posevi.locate(chessboard(near), barrel, target=CHESSBOARD)
    assert "follow a pattern" in row.message and "calibration" in row.message
    assert "nearer" not in row.message
    folded = Camera.from_opencv(CAMERA.K, [-6, 0, 0, 0])  # It shows nothing beyond 95 px.
    (marker,) = posevi.locate(markers({2: PLACES[2]}), folded, target="aruco:36h11:0.1").markers
    assert marker.status == "poor_fit" and "calibration" in marker.message


def test_the_covariance_describes_the_errors():
    board, noise, distances = parse_target(CHESSBOARD), np.random.default_rng(0), []
    query = Query(np.zeros((1, 1), np.uint8), CAMERA)
    points = noise.uniform(0, 0.2, (30, 3)) * (1, 1, 0)
    for _ in range(60):
        pixels = noise.normal(CAMERA.project(AT_BOARD.apply(points)), 0.4)
        (row,) = board.solve([detected(query, points, pixels)], False)
        pose = row.cam_from_world
        error = np.append(
            (pose.inverse() @ AT_BOARD).to_opencv()[0], AT_BOARD.translation - pose.translation
        )
        distances.append(error @ np.linalg.solve(row.covariance, error))
    assert np.mean(distances) == pytest.approx(6, abs=1.5)
    assert np.allclose(covariance_at(row, pose), row.covariance, rtol=0.02, atol=1e-11)
    assert row.with_pose(pose, row.covariance).position_sd == pytest.approx(row.position_sd)


def test_a_bundle_gives_the_pose_and_standalone_tags_their_own(tmp_path):
    bundle = [{"id": k, "size": 0.1, "x": PLACES[k][0]} for k in (0, 2)]
    tags = {"standalone_tags": [{"id": 1, "size": 0.2}], "tag_bundles": [{"layout": bundle}]}
    (tmp_path / "tags.yaml").write_text(json.dumps(tags))
    row = posevi.locate(markers(turn=np.pi), CAMERA, target=tmp_path / "tags.yaml")
    assert_at(row, AT_MARKERS, 3e-3, 0.3)
    (marker,) = row.markers  # It is stated as twice its size, so it seems twice as far.
    assert np.allclose(marker.cam_from_marker.rotation, AT_MARKERS.rotation, atol=0.01)
    assert np.allclose(
        marker.cam_from_marker.translation, 2 * AT_MARKERS.apply(PLACES[1]), atol=0.01
    )
