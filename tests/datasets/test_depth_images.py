import numpy as np
import pytest

from posevi import InputError
from posevi.datasets import Hints, open_sequence
from tests.datasets import recordings
from tests.datasets.recordings import tiny, write_images


@pytest.fixture
def read(tmp_path):
    def depth_of(pixels, suffix="png", **hints):
        write_images(tmp_path / "rgb", tiny(0, 1))
        write_images(tmp_path / "depth", [pixels], lambda frame: f"{frame}.{suffix}")
        recordings.write_camera(tmp_path / "camera.json")
        return open_sequence(tmp_path, None, hints=Hints(**hints)).depth(0)

    return depth_of


def filled(value, dtype, shape=(24, 48)):
    return np.full(shape, value, dtype)


@pytest.mark.parametrize(
    ("value", "dtype", "suffix", "none"),
    [
        (1500, np.uint16, "png", [0, 65535]),
        (1500, np.uint16, "tiff", [0, 65535]),
        (1500, np.int32, "tiff", [0, -1]),
        (1.5, np.float32, "tiff", [0, np.nan, np.inf, 65535]),
        (1.5, np.float64, "tiff", [0, np.nan]),
        (1.5, np.float16, "npy", [0, np.inf]),
        (1.5, ">f4", "npy", [0, np.nan]),
        (1500, np.uint16, "npy", [0, 65535]),
    ],
)
def test_whole_numbers_are_millimetres_and_floating_ones_metres(read, value, dtype, suffix, none):
    pixels = filled(value, dtype)
    pixels[1, : len(none)] = none
    depth = read(pixels, suffix)
    assert depth[0, 0] == 1.5 and np.isnan(depth).sum() == len(none)


def test_an_implausible_unit_is_named_and_a_flag_corrects_it(read):
    with pytest.raises(InputError, match=r"typically 1\.5e\+03 m.*--depth-scale"):
        read(filled(1500, np.float32), "tiff")
    assert read(filled(1500, np.float32), "tiff", depth_scale=1000)[0, 0] == 1.5
    with pytest.raises(InputError, match="implausible"):
        read(filled(1500, np.float32), "tiff", depth_scale=0.001)


def test_an_unusual_unit_is_a_warning_unless_it_was_given(read, caplog):
    assert read(filled(150, np.uint16), depth_scale=1000)[0, 0] and not caplog.text
    assert read(filled(150, np.uint16))[0, 0] and "100 for centimetres" in caplog.text


def test_a_coarser_image_of_the_same_view_is_enlarged(read):
    pixels = filled(1000, np.uint16, (12, 24))
    pixels[:, 12:] = 2000
    assert read(pixels)[5, 22:26].tolist() == [1, 1, 2, 2]
    with pytest.raises(InputError, match="not the same view"):
        read(filled(1000, np.uint16, (24, 24)))


@pytest.mark.parametrize("shape", [(24, 48), (24, 48, 3)])
def test_a_picture_of_the_depth_is_refused(read, shape):
    with pytest.raises(InputError, match="picture of the depth"):
        read(filled(100, np.uint8, shape))


@pytest.mark.parametrize(
    "stored", [np.asfortranarray, lambda one: one[None], lambda one: one[..., None]]
)
def test_an_array_is_read_in_any_order_and_with_spare_axes(read, stored):
    metres = np.linspace(1, 2, 24 * 48, dtype=np.float32).reshape(24, 48)
    assert np.array_equal(read(stored(metres), "npy"), metres)


@pytest.mark.parametrize(
    "pixels", [filled(1.5, object), filled(1.5, complex), np.ones((24, 48, 3))]
)
def test_an_array_of_objects_or_of_another_shape_is_refused(read, pixels):
    with pytest.raises(InputError, match="one real number for each pixel"):
        read(pixels, "npy")


@pytest.mark.parametrize(("kept", "fault"), [(0, "empty"), (40, "not a NumPy"), (400, "truncated")])
def test_a_damaged_array_is_named(read, tmp_path, kept, fault):
    read(filled(1.5, np.float32), "npy")
    file = tmp_path / "depth/0.npy"
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(InputError, match=f"0.npy is {fault}"):
        open_sequence(tmp_path, None)


def test_arrays_replace_images_that_are_only_previews(read):
    read(filled(1.5, np.float32), "npy")
    assert read(filled(100, np.uint8))[0, 0] == 1.5
    assert read(filled(2000, np.uint16))[0, 0] == 2
