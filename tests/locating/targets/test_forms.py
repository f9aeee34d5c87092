"""Prints that are not as the target says: other first ids, and AprilTags the other way up."""

import json

import numpy as np
import pytest

import posevi
from posevi import Camera, Pose
from scripts.tools.printed import (
    charuco_sheet,
    gridboard_sheet,
    looking_at,
    marker_sheet,
    photograph,
)

SIZE = (480, 360)
CAMERA = Camera.from_opencv([[450, 0, 239.5], [0, 450, 179.5], [0, 0, 1]])
CHARUCO = "charuco:7x5:0.03:0.022:5x5_100"
WHOLE = looking_at((0.1, 0.07, 0), (0.15, 0.2, -0.3), up=(0, -1, 0))
MIDDLE = looking_at((0.105, 0.075, 0), (0.11, 0.09, -0.115), up=(0, -1, 0))


def charuco(first_id, pose=WHOLE):
    sheet = charuco_sheet(7, 5, 0.03, 0.022, "5x5_100", first_id=first_id)
    return photograph([sheet], pose, CAMERA, SIZE)


def is_at(row, truth):
    return row.ok and np.linalg.norm((row.cam_from_world @ truth.inverse()).translation) < 4e-3


@pytest.mark.parametrize("first_id", [1, 7, 40])
def test_a_first_id_is_inferred_unless_another_is_stated(first_id):
    row = posevi.locate(charuco(first_id), CAMERA, target=CHARUCO)
    assert is_at(row, WHOLE) and f"start at {first_id}" in row.notes[0]
    row = posevi.locate(charuco(first_id), CAMERA, target=f"{CHARUCO}:0")
    assert not row.ok and f"start at {first_id}, and you gave 0" in row.message


def test_a_boards_edge_shows_a_first_id_that_its_markers_do_not():
    image = charuco(7)
    image[185:] = 90
    assert is_at(posevi.locate(image, CAMERA, target=CHARUCO), WHOLE)


def test_a_doubt_is_named_unless_another_picture_of_the_run_settles_it():
    row = posevi.locate(charuco(40, MIDDLE), CAMERA, target=CHARUCO)
    assert not row.ok and "add its first id" in row.message
    assert is_at(posevi.locate(charuco(40, MIDDLE), CAMERA, target=f"{CHARUCO}:40"), MIDDLE)
    assert is_at(
        posevi.locate([charuco(40, MIDDLE), charuco(40)], CAMERA, target=CHARUCO)[0], MIDDLE
    )


def test_a_second_board_is_not_taken_for_the_stated_one():
    rows = posevi.locate([charuco(17), charuco(0), charuco(17)], CAMERA, target=CHARUCO)
    assert [row.ok for row in rows] == [False, True, False]
    sheets = [
        gridboard_sheet(2, 3, 0.04, "5x5_100", first).at(Pose(np.eye(3), (x, 0, 0)))
        for first, x in ((0, 0), (6, 0.15))
    ]
    image = photograph(sheets, WHOLE, CAMERA, SIZE)
    assert is_at(posevi.locate(image, CAMERA, target="gridboard:2x3:0.04:0.01:5x5_100"), WHOLE)


def test_upright_tags_are_stated_or_decided_once_for_a_run(tmp_path):
    places, pose = [(0, 0, 0), (0.2, 0, 0)], looking_at((0.1, 0, 0), (0.2, -0.3, 0.4))
    upright = [
        marker_sheet("36h11", k, 0.1).at(Pose.from_opencv((0, 0, np.pi), place))
        for k, place in enumerate(places)
    ]
    one, both = (photograph(sheets, pose, CAMERA, SIZE) for sheets in (upright[1:], upright))

    def located(pictures, **more):
        markers = [{"id": k, "position": place} for k, place in enumerate(places)]
        layout = {"family": "36h11", "side": 0.1, "markers": markers, **more}
        (tmp_path / "layout.json").write_text(json.dumps(layout))
        return posevi.locate(pictures, CAMERA, target=tmp_path / "layout.json")

    assert all(is_at(row, pose) for row in located([one, both, one]))
    assert "A single tag cannot tell" in located(one).notes[0]
    row = located(one, tag_orientation="apriltag")
    assert is_at(row, pose) and not row.notes
    row = located(both, tag_orientation="opencv")
    assert row.status == "poor_fit" and "upside down" in row.message
