import json

import numpy as np
import pytest

from posevi import InputError
from posevi.formats.marker_layouts import read_layout

HEAD = "family: 4x4_50\nside: 2\nmarkers:\n"


def layout_of(tmp_path, text, *arguments):
    (tmp_path / "layout").write_text(text)
    return read_layout(tmp_path / "layout", *arguments)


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
