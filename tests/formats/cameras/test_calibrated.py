import cv2
import pytest

from posevi import Camera, InputError
from posevi.formats.cameras import CalibratedCamera, fit_camera
from posevi.formats.cameras.calibrated import size_warning


def doubt(width, height, focal=719, cx=607, cy=185):
    camera = Camera.from_opencv([[focal, 0, cx], [0, focal, cy], [0, 0, 1]])
    return size_warning(camera, (height, width), "a.png")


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


HD = CalibratedCamera(
    Camera.from_opencv([[999, 0, 959.5], [0, 999, 539.5], [0, 0, 1]]), (1920, 1080)
)


@pytest.mark.parametrize("size", [(1280, 720), (854, 480), (3840, 2160)])
def test_a_resize_keeps_the_centre_and_the_field_of_view(size):
    camera, note = fit_camera(HD, size, "a.png")
    corner = HD.camera.unproject([[1919.5, 1079.5]])
    assert camera.project(corner)[0] + 0.5 == pytest.approx(size)
    assert camera.K[:2, 2] + 0.5 == pytest.approx([side / 2 for side in size]) and "scaled" in note


@pytest.mark.parametrize(
    ("size", "cause"),
    [((1440, 1080), "cropped"), ((1904, 1071), "cropped"), ((1080, 1920), "turned")],
)
def test_any_other_size_is_refused(size, cause):
    with pytest.raises(InputError, match=f"calibrated at 1920×1080. It was {cause}"):
        fit_camera(HD, size, "a.png")


def test_without_a_size_the_principal_point_raises_a_doubt():
    unsized = CalibratedCamera(HD.camera)
    assert fit_camera(unsized, (1920, 1080), "a.png") == (HD.camera, None)
    assert "suits about 1919×1079" in fit_camera(unsized, (1280, 720), "a.png")[1]
