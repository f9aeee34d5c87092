import cv2
import pytest

from posevi import Camera, InputError
from posevi.formats.cameras.image_size import doubt_about_size


def doubt(width, height, focal=719, cx=607, cy=185):
    camera = Camera.from_opencv([[focal, 0, cx], [0, focal, cy], [0, 0, 1]])
    return doubt_about_size(camera, (height, width), "a.png")


@pytest.mark.parametrize("size", [(620, 188), (640, 192), (416, 128), (2482, 752)])
def test_a_plainly_resized_image_is_refused(size):
    with pytest.raises(InputError, match="suits about 1214×370"):
        doubt(*size)


@pytest.mark.parametrize("view", [(1024, 320), (1241, 190), (900, 260, 719, 266, 69)])
def test_what_may_be_a_crop_gets_a_warning(view):
    assert "If the images were resized" in doubt(*view)


@pytest.mark.parametrize(
    "view", [(1241, 376), (1216, 352), (1242, 375, 722, 610, 173), (620, 188, 359, 303, 92)]
)
def test_original_trimmed_and_rescaled_data_pass(view):
    assert doubt(*view) is None


@pytest.mark.parametrize(("size", "refused"), [((620, 188), True), ((1024, 320), False)])
def test_each_command_says_it_once(cli, excerpt, size, refused):
    for file in map(str, excerpt.rglob("*.png")):
        cv2.imwrite(file, cv2.resize(cv2.imread(file), size, interpolation=cv2.INTER_AREA))
    assert "suits about" in cli("info", "--data", excerpt).out
    for command in ("estimate", "odometry"):
        done = cli(command, "--data", excerpt)
        assert (done.status == 2, done.err.count("suits about")) == (refused, 1)
