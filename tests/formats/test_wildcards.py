import json
import shutil
from pathlib import Path

import pytest

import posevi
from posevi.formats.wildcards import expand_wildcards
from scripts.tools.make_target_example import BOARD

EXAMPLE = Path(__file__).parents[2] / "data/example"


@pytest.mark.parametrize(
    ("pattern", "found"),
    [
        ("*.jpg", ["2.jpg", "10.jpg", "[2].jpg"]),
        ("[2].jpg", ["[2].jpg"]),
        ("[1-3].jpg", ["2.jpg"]),
        ("take [1]/?.jpg", ["take [1]/3.jpg"]),
        ("*.png", ["*.png"]),
    ],
)
def test_patterns_match_as_in_a_shell(tmp_path, pattern, found):
    (tmp_path / "take [1]").mkdir()
    for name in ("10.jpg", "2.jpg", "._2.jpg", "[2].jpg", "take [1]/3.jpg"):
        (tmp_path / name).touch()
    assert expand_wildcards(tmp_path / pattern) == [tmp_path / name for name in found]


def test_commands_expand_what_the_shell_has_not(cli, tmp_path):
    for name in ("b10.jpg", "b9.jpg"):
        shutil.copy(EXAMPLE / "board.jpg", tmp_path / name)
    done = cli("locate", "b*.jpg", "--camera", EXAMPLE / "cam*.yaml", "--target", BOARD, "--json")
    rows = [(row["image"], row["status"]) for row in json.loads(done.out)["images"]]
    assert rows == [("b9.jpg", "ok"), ("b10.jpg", "ok")]
    assert cli("adjust", EXAMPLE / "bund*.txt", "--out", "adjusted").status == 0


def test_in_python_a_pattern_always_gives_a_list():
    (location,) = posevi.locate(EXAMPLE / "boa*.jpg", EXAMPLE / "camera.yaml", target=BOARD)
    assert location.ok
