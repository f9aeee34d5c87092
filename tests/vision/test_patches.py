import cv2
import numpy as np
import pytest

from posevi.vision.patches import ALONG_ROWS, FINE, align
from tests import corridor

SOURCE = corridor.texture()[:200, :300].astype(np.uint8)
OTHER = corridor.texture(1)[:200, :300].astype(np.uint8)
PIXELS = np.random.default_rng(0).uniform((60, 50), (220, 140), (60, 2))
UNWARPED = np.tile(np.eye(2), (len(PIXELS), 1, 1))


def warped(matrix):
    target = 0.6 * cv2.warpAffine(SOURCE, matrix, (300, 200), flags=cv2.INTER_LANCZOS4) + 30
    return target.round().astype(np.uint8), PIXELS @ matrix[:, :2].T + matrix[:, 2]


def test_finds_a_zoomed_sheared_and_dimmed_patch_to_a_fraction_of_a_pixel():
    matrix = np.array([[1.12, 0.1, -20.3], [0, 1.15, -11.6]])
    target, true = warped(matrix)
    found = align(SOURCE, target, PIXELS, np.add(true, (1.2, -0.9)), matrix[:, :2] @ UNWARPED, FINE)
    assert np.median(np.linalg.norm(found.pixels - true, axis=1)) < 0.05
    assert found.is_valid.all()


def test_along_rows_the_slant_of_a_patch_is_found_too():
    matrix = np.array([[1.1, 0.12, -25.3], [0, 1, 0]])
    target, true = warped(matrix)
    found = align(SOURCE, target, PIXELS, np.add(true, (1.2, 0)), UNWARPED, ALONG_ROWS)
    assert np.median(np.linalg.norm(found.pixels - true, axis=1)) < 0.05
    assert np.allclose(np.median(found.warps, axis=0), matrix[:, :2], atol=0.03)


@pytest.mark.parametrize("degrees", [0, 25, 90, 130])
def test_a_patch_on_a_noisy_straight_edge_is_certain_only_across_it(degrees):
    rng, angle = np.random.default_rng(0), np.radians(degrees)
    normal, along = np.array([(np.cos(angle), np.sin(angle)), (-np.sin(angle), np.cos(angle))])
    distances = (np.mgrid[:200, :300].T[..., ::-1] - (150, 100)).transpose(1, 0, 2) @ normal
    source, target = (
        rng.normal(120 + 60 * np.tanh(distances - shift), 2).astype(np.uint8) for shift in (0, 0.7)
    )
    pixels = np.outer(np.arange(-60, 60, 15), along) + np.array([150, 100])
    found = align(source, target, pixels, pixels, UNWARPED[: len(pixels)], FINE)
    covariance = found.covariance[:, [[0, 1], [1, 2]]]
    assert np.allclose((found.pixels - pixels) @ normal, 0.7, atol=0.1)
    assert np.abs((found.pixels - pixels) @ along).max() < 1.5
    assert (along @ covariance @ along > 100).all()
    assert (np.linalg.eigvalsh(covariance)[:, 0] < 0.1**2).all()


def test_a_flat_or_unrelated_target_gives_no_sound_match():
    flat = align(SOURCE, np.full_like(SOURCE, 90), PIXELS, PIXELS, UNWARPED, FINE)
    other = align(SOURCE, OTHER, PIXELS, PIXELS, UNWARPED, FINE)
    assert not flat.is_valid.any()
    assert other.is_valid.mean() < 0.3


def test_guesses_off_the_image_are_safe():
    guesses = np.array([(np.nan, 5), (1e30, -1e30), (-np.inf, np.inf), (299, 199)])
    found = align(SOURCE, SOURCE, PIXELS[:4], guesses, UNWARPED[:4], FINE)
    assert not found.is_valid.any()
