import pytest

from posevi import InputError
from posevi.datasets.frame_numbers import describe, parse_range, within


@pytest.mark.parametrize(
    ("text", "chosen"), [("5:20", [5, 9]), ("9:", [9, 20]), (":6", [5]), (":", [5, 9, 20])]
)
def test_ranges_choose_by_number_and_exclude_the_end(text, chosen):
    assert within([5, 9, 20], parse_range(text)) == chosen


@pytest.mark.parametrize(
    "text", ["", "7", "0-20", "-5:3", "3:3", "9:2", "0:9:2", "²:4", "9" * 5000]
)
def test_bad_ranges_are_explained(text):
    with pytest.raises(InputError, match="excluded"):
        parse_range(text)


def test_descriptions_stay_short():
    assert describe([7, 0, 1, 2]) == "0-2, 7"
    assert describe(range(0, 1000, 2)) == "0, 2, 4, 6, 8, ..., 998"
