import json
import logging

import numpy as np
import pytest

from posevi import InputError
from posevi.formats.marker_layouts import layout_in
from posevi.formats.structured import read_document

HEAD = "family: 4x4_50\nside: 2\nmarkers:\n"


def layout_of(tmp_path, text, *arguments):
    (tmp_path / "layout").write_text(text)
    return layout_in(read_document(tmp_path / "layout"), "layout", *arguments)


def wpilib(ids, **field):
    rotation = {"quaternion": {"W": 0.5**0.5, "X": 0, "Y": 0, "Z": 0.5**0.5}}  # faces +y
    pose = {"translation": {"x": 1, "y": 2, "z": 3}, "rotation": rotation}
    return json.dumps({"tags": [{"ID": i, "pose": pose} for i in ids], "field": field})


def test_a_marker_is_placed_by_its_pose_or_its_corners(tmp_path):
    corners = [[0, 0, 4], [2, 0, 4], [2, 0, 2], [0, 0, 2]]
    entries = "- {id: 0, position: [1, 0, 3], rotation_deg: [90, 0, 0]}\n"
    layout = layout_of(tmp_path, f"{HEAD}{entries}- {{id: 1, corners: {corners}}}")
    assert layout.family == "4x4_50"
    assert np.allclose([layout.corners[0], layout.corners[1]], corners)


def test_opencvs_first_corner_is_the_bottom_right_of_an_upright_field_tag(tmp_path):
    layout = layout_of(tmp_path, wpilib([7]), "36h11", 2.0)
    assert np.allclose(layout.corners[7], [[0, 2, 2], [2, 2, 2], [2, 2, 4], [0, 2, 4]])


@pytest.mark.parametrize(("width", "family", "side"), [(8.0137, "16h5", 6), (8.211, "36h11", 6.5)])
def test_a_fields_tags_are_those_of_its_year(tmp_path, width, family, side):
    layout = layout_of(tmp_path, wpilib(range(1, 9), length=16.54175, width=width))
    assert layout.family == family and family in layout.notes[0]
    assert np.ptp(layout.corners[1][:, 2]) == pytest.approx(side * 0.0254)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "places no markers"),
        (HEAD, "must be a list"),
        (HEAD + "- 3", "lacks 'id'"),
        (HEAD + "- {id: 1}", "marker 1 lacks 'position'"),
        (HEAD + "- {id: 1.5, position: [0, 0, 0]}", "not a marker id"),
        (HEAD + "- {id: 1, position: [0, 0]}", "three numbers"),
        (HEAD + "- {id: 1, position: [0, 0, 1 m]}", "without units"),
        (HEAD + "- {id: 1, position: [0, 0, 0], rotation: [0, 0, 1]}", "'rotation' is not known"),
        (HEAD + "- {id: 1, position: [0, 0, 0]}\n" * 2, "twice"),
        ("format_version: 2\n" + HEAD, "newer posevi"),
        ('{"tags": [{"ID": 1, "pose": {}}]}', "lacks 'translation'"),
    ],
)
def test_faults_are_named(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        layout_of(tmp_path, text)


def test_wpilibs_current_keys_give_the_same_layout(tmp_path):
    old = wpilib(range(1, 9), length=16.54175, width=8.0137)
    new = old.replace('"tags"', '"field-tags"').replace('"field"', '"field-dimensions"')
    first, second = (layout_of(tmp_path, text) for text in (old, new))
    assert second.family == "16h5" and np.array_equal(first.corners[3], second.corners[3])


ROS = """
standalone_tags: [{id: 5, size: 2, name: cup}, {id: 6, size: 4}]
tag_bundles:
  - name: wall
    layout: [{id: 0, size: 2}, {id: 1, size: 2, x: 10, qw: 2, qz: 2}]
"""


def test_apriltag_ros_has_upright_tags_with_a_size_each(tmp_path):
    layout = layout_of(tmp_path, ROS)
    assert layout.family == "36h11" and layout.states_orientation
    # OpenCV's first corner is the bottom right of an upright tag.
    assert np.allclose([layout.loose[5][0], layout.loose[6][0]], [(1, -1, 0), (2, -2, 0)])
    assert np.allclose([layout.corners[0][0], layout.corners[1][0]], [(1, -1, 0), (11, 1, 0)])
    ros_2 = "/**:\n  ros__parameters: {family: 16h5, size: 1, tag: {ids: [5, 6], sizes: [2, 4]}}"
    assert np.array_equal(layout_of(tmp_path, ros_2).loose[6], layout.loose[6])


def test_one_of_several_bundles_must_be_chosen(tmp_path):
    text = ROS + "  - {name: door, layout: [{id: 9, size: 1}]}"
    with pytest.raises(InputError, match="'wall', 'door'"):
        layout_of(tmp_path, text)
    assert list(layout_of(tmp_path, text, None, None, "door").corners) == [9]


def test_an_unknown_key_gets_a_warning(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("posevi"), "propagate", True)
    layout_of(tmp_path, f"units: mm\n{HEAD}- {{id: 1, position: [0, 0, 0]}}")
    assert "'units' is ignored" in caplog.text
