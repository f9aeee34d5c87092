import cv2
import numpy as np
import pytest

from posevi.vision.descriptors import describe
from posevi.vision.matching import DescriptorMatches, match_by_ratio
from tests import corridor


def test_orb_matches_are_those_of_opencvs_brute_force_matcher():
    first, second = (describe(corridor.photo(place, 0), "orb").descriptors for place in (0, 1))
    expected = [
        (best.queryIdx, best.trainIdx, best.distance)
        for best, other in cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(first, second, 2)
        if best.distance < 0.8 * other.distance
    ]
    assert len(expected) > 50
    assert list(zip(*match_by_ratio(first, second), strict=True)) == expected


@pytest.mark.parametrize("kind", ["orb", "sift"])
def test_matches_follow_a_shifted_image(kind):
    image = corridor.photo(0, 0)
    first, second = describe(image[:, 16:], kind), describe(image[:, :-16], kind)
    matches = match_by_ratio(first.descriptors, second.descriptors).one_to_one()
    shifts = second.pixels[matches.second] - first.pixels[matches.first]
    assert len(shifts) > 100
    assert np.mean(np.abs(shifts - (16, 0)).max(axis=1) < 3) > 0.9


@pytest.mark.parametrize("kind", ["orb", "sift"])
def test_a_blank_image_matches_nothing(kind):
    image = corridor.photo(0, 0)
    some, none = (describe(one, kind).descriptors for one in (image, 0 * image))
    assert len(match_by_ratio(some, none).first) == len(match_by_ratio(none, some).first) == 0


def test_the_closest_of_competing_matches_is_kept():
    matches = DescriptorMatches(np.arange(3), np.array([7, 4, 7]), np.array([0.3, 0.2, 0.1]))
    assert matches.one_to_one().first.tolist() == [1, 2]
