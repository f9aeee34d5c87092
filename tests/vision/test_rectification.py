import numpy as np
import pytest

from posevi import Camera, Pose, Rig
from posevi.vision.rectification import rectification_of

K = [[400, 0.5, 330], [0, 405, 235], [0, 0, 1]]
LENSES = {
    "barrel": Camera.from_opencv(K, [-0.3, 0.08, 1e-3, 2e-3]),
    "pincushion": Camera.from_opencv(K, [0.2, 0, 0, 0]),
    "fisheye": Camera.from_opencv(
        np.diag([0.45, 0.45, 1]) @ K + [[0, 0, 170], [0, 0, 130], [0, 0, 0]],
        [0.01, 0, 0, 0],
        "fisheye",
    ),
    "double sphere": Camera.from_opencv(K, [1.2, 0.1], "double_sphere"),
}


@pytest.mark.parametrize("lens", LENSES.values(), ids=LENSES)
def test_both_images_show_a_point_in_one_row_and_have_no_blank_border(lens):
    rig = Rig(lens, lens, Pose.from_opencv((0.02, 0.06, -0.03), (-0.1, 0.01, 0.02)))
    optics = rectification_of(rig, (480, 640))
    y, x = np.mgrid[:480, :640].astype(np.float32)
    sources = [np.dstack([optics.image(x, side), optics.image(y, side)]) for side in (0, 1)]
    assert all(0 < source[..., 1].min() < source[..., 1].max() < 479 for source in sources)
    assert all(0 < source[..., 0].min() < source[..., 0].max() < 639 for source in sources)

    pixels, disparity = np.array([(40, 10), (300, 200), (500, 350)]), 25
    depth = optics.camera.K[0, 0] * rig.baseline_m / disparity
    points = optics.rectified_from_left.inverse().apply(optics.camera.unproject(pixels) * depth)
    u, v = pixels.T
    assert np.allclose(sources[0][v, u], lens.project(points), atol=0.05)
    assert np.allclose(optics.to_original(pixels), lens.project(points))
    right = lens.project(rig.right_from_left.apply(points))
    assert np.allclose(sources[1][v, u - disparity], right, atol=0.05)


def test_ideal_images_stay_as_they_are_unless_they_are_huge():
    image = np.zeros((480, 640), np.uint8)
    assert rectification_of(Camera.from_opencv(K), image.shape).image(image) is image
    large = rectification_of(Camera.from_opencv(np.diag([5, 5, 1]) @ K), (2400, 3200))
    assert large.image(np.zeros((2400, 3200), np.uint8)).size == pytest.approx(1e6, rel=0.01)
