import cv2
import numpy as np

from posevi.vision.patches import FINE, align
from tests import corridor

SOURCE = corridor.texture()[:200, :300].copy()
PIXELS = np.random.default_rng(0).uniform((60, 50), (220, 140), (60, 2))
UNWARPED = np.tile(np.eye(2), (len(PIXELS), 1, 1))


def test_finds_a_zoomed_sheared_and_dimmed_patch_to_a_fraction_of_a_pixel():
    matrix = np.array([[1.12, 0.1, -20.3], [0, 1.15, -11.6]])
    target = 0.6 * cv2.warpAffine(SOURCE, matrix, (300, 200), flags=cv2.INTER_LANCZOS4) + 30
    true = PIXELS @ matrix[:, :2].T + matrix[:, 2]
    found = align(SOURCE, target, PIXELS, np.add(true, (1.2, -0.9)), UNWARPED, FINE)
    assert np.median(np.linalg.norm(found.pixels - true, axis=1)) < 0.05
    assert np.allclose(np.median(found.warps, axis=0), matrix[:, :2], atol=0.02)
    assert found.is_valid(target.shape).all()


def test_a_flat_or_unrelated_target_gives_no_sound_match():
    flat = align(SOURCE, np.full_like(SOURCE, 90), PIXELS, PIXELS, UNWARPED, FINE)
    other = align(SOURCE, corridor.texture(1)[:200, :300].copy(), PIXELS, PIXELS, UNWARPED, FINE)
    assert not flat.is_valid(SOURCE.shape).any()
    assert other.is_valid(SOURCE.shape).mean() < 0.3


def test_guesses_off_the_image_are_safe():
    guesses = np.array([(np.nan, 5), (1e30, -1e30), (-np.inf, np.inf), (299, 199)])
    found = align(SOURCE, SOURCE, PIXELS[:4], guesses, UNWARPED[:4], FINE)
    assert not found.is_valid(SOURCE.shape).any()
