import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
from PIL.ExifTags import IFD, Base

from posevi.formats.photos import Photo, read_photo

PIXELS = np.random.default_rng(0).integers(0, 256, (30, 40), np.uint8)


def saved(path, orientation=1, **tags):
    exif = PIL.Image.Exif()
    exif[Base.Orientation] = orientation
    if tags:
        exif[IFD.Exif] = {Base[name]: value for name, value in tags.items()}
    PIL.Image.fromarray(PIXELS).save(path, exif=exif)
    return path


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_upright_is_what_a_viewer_shows(tmp_path, orientation, suffix):
    path = saved(tmp_path / f"photo{suffix}", orientation)
    twin = saved(tmp_path / "twin.png", orientation) if suffix == ".tif" else path
    with twin.open("rb") as file:  # some Pillows turn a TIFF twice here
        shown = np.array(PIL.ImageOps.exif_transpose(PIL.Image.open(file)))
    assert np.array_equal(read_photo(path).upright().image, shown)


def test_pixels_stay_as_stored_unless_the_calibration_is_of_the_turned_picture(tmp_path):
    photo = read_photo(saved(tmp_path / "photo.png", 6))
    assert np.array_equal(photo.as_calibrated(4000, 3000).image, PIXELS)
    assert photo.as_calibrated(3000, 4000).size == (30, 40)


@pytest.mark.parametrize(
    ("tags", "focal_px"),
    [
        ({"FocalLengthIn35mmFilm": 26}, 26 * 50 / 43.267),
        ({"FocalLength": 18.0, "FocalPlaneXResolution": 2540.0, "ExifImageWidth": 4000}, 18.0),
        ({"FocalLength": 18.0}, None),
        ({"FocalLengthIn35mmFilm": 0}, None),
    ],
)
def test_focal_length(tmp_path, tags, focal_px):
    photo = read_photo(saved(tmp_path / "photo.jpg", 9, **tags))
    assert photo.focal_px == (focal_px and pytest.approx(focal_px, rel=1e-4))
    assert photo.orientation == 1


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_pixel_is_followed_into_the_upright_picture(orientation):
    photo = Photo(PIXELS, orientation)
    x, y = photo.upright_pixels(np.array([7, 3]))
    assert photo.upright().image[y, x] == PIXELS[3, 7]
