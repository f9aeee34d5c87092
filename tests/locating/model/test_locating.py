import logging
import os
import shutil
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import PIL.Image
import pytest

from posevi import Camera, InputError, Pose
from posevi.formats.cameras import colmap_camera
from posevi.formats.photos import read_photo
from posevi.locating.location import Query
from posevi.locating.model import cache, locator, open_model
from posevi.render.model_view import draw_model_view, level_from_world
from scripts.benchmarks.mural import Mural
from tests import windows

pycolmap = pytest.importorskip("pycolmap")

MURAL = Mural(photos=4)
TRUTH = MURAL.pose(1.5)
QUERY = Query(MURAL.photograph(TRUTH), MURAL.camera)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda name: tmp_path / "cache")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mural")
    MURAL.write(folder)
    return folder


@pytest.fixture
def project(original, tmp_path):
    return shutil.copytree(original, tmp_path / "project")


@pytest.fixture
def preparations(monkeypatch):
    calls, prepare = [], locator.prepare
    monkeypatch.setattr(locator, "prepare", lambda *given: calls.append(prepare(*given)))
    return calls


def photos_of(project):
    return sorted((project / "images").iterdir())


def assert_found(location, truth=TRUTH, within_deg=0.1):
    assert location.ok, location.message
    error = location.cam_from_world @ truth.inverse()
    assert error.angle_deg < within_deg
    assert np.linalg.norm(error.translation) < 0.11 * within_deg  # the same angle at the wall


def test_a_new_photograph_is_located_and_drawn(project):
    model = open_model(project)
    location = model.locate(QUERY)
    assert_found(location)
    assert location.inliers.sum() > 200
    assert np.array_equal(model.locate(QUERY).cam_from_world.matrix, location.cam_from_world.matrix)

    def orange(picture):
        return np.sum((picture[..., 2] > 200) & (picture[..., 0] < 60))

    assert orange(draw_model_view(model, [location.cam_from_world], [location.camera])) > 100
    assert orange(draw_model_view(model, [], [])) == 0


def test_a_photograph_is_found_among_more_than_the_shortlist_holds(tmp_path):
    mural = Mural(photos=24, width=200)
    mural.write(tmp_path / "long")
    truth = mural.pose(20.5)
    location = open_model(tmp_path / "long").locate(Query(mural.photograph(truth), mural.camera))
    assert_found(location, truth, within_deg=0.3)


def test_a_model_of_corners_serves(tmp_path):
    Mural(photos=4, corners=True).write(tmp_path / "corners")
    assert_found(open_model(tmp_path / "corners").locate(QUERY), within_deg=0.3)


@pytest.mark.parametrize("estimate_focal", [False, True])
def test_another_place_and_a_blank_picture_are_refused(project, estimate_focal):
    model = open_model(project)
    elsewhere = Mural(photos=4, seed=1).photograph(TRUTH)
    for image, words in ((elsewhere, "another place"), (0 * elsewhere, "only 0 features")):
        location = model.locate(Query(image, MURAL.camera, estimate_focal))
        assert (location.status, location.cam_from_world) == ("not_found", None)
        assert words in location.message


def test_an_unknown_focal_length_is_found(project):
    zoomed = Camera.from_opencv(MURAL.camera.K * [[1.4, 1, 1], [1, 1.4, 1], [1, 1, 1]])
    location = open_model(project).locate(
        Query(MURAL.photograph(TRUTH, zoomed), MURAL.camera, True)
    )
    assert location.ok
    assert location.camera.K[0, 0] == pytest.approx(zoomed.K[0, 0], rel=0.01)


@pytest.mark.parametrize(
    ("lens", "terms", "known"), [("OPENCV_FISHEYE", [0.1, 0, 0, 0], False), ("FOV", [0.9], True)]
)
def test_models_through_other_lenses(project, lens, terms, known):
    """Without a calibration, a distorted query borrows the model's lens."""
    reconstruction = pycolmap.Reconstruction(project / "sparse")
    camera = reconstruction.camera(1)
    pinhole = pycolmap.Camera(camera.todict())
    camera.model, camera.params = lens, [*pinhole.params, *terms]

    def convert(pixels, source, target):
        rays = np.column_stack([source.cam_from_img(pixels), np.ones(len(pixels))])
        return target.img_from_cam(rays)

    grid = np.mgrid[: camera.height, : camera.width][::-1].reshape(2, -1).T + 0.5
    source = (convert(grid, camera, pinhole) - 0.5).astype("f4").reshape(camera.height, -1, 2)
    for file in photos_of(project):
        cv2.imwrite(str(file), cv2.remap(cv2.imread(str(file)), source, None, cv2.INTER_CUBIC))
    for image in reconstruction.images.values():
        for keypoint in image.points2D:
            keypoint.xy = convert(keypoint.xy[None], pinhole, camera)[0]
    reconstruction.write(project / "sparse")

    distorted = Query(cv2.remap(QUERY.image, source, None, cv2.INTER_CUBIC), MURAL.camera, True)
    location = open_model(project).locate(QUERY if known else distorted)
    assert_found(location, within_deg=0.3)
    assert any("the model's cameras" in note for note in location.notes) != known


def shrink(image, file):
    image.resize((240, 180), PIL.Image.Resampling.LANCZOS).save(file, quality=95)


def enlarge(image, file):
    image.resize((500, 375), PIL.Image.Resampling.LANCZOS).save(file, quality=95)


def tag_as_turned(image, file, orientation=6):
    exif = PIL.Image.Exif()
    exif[PIL.ExifTags.Base.Orientation] = orientation
    image.save(file, quality=95, exif=exif)


def turn(image, file):
    image.rotate(90, expand=True).save(file, quality=95)


def turn_over(image, file):
    image.rotate(180).save(file, quality=95)


@pytest.mark.parametrize("change", [shrink, enlarge, tag_as_turned, turn, turn_over])
def test_photographs_that_were_resized_or_turned_since(project, caplog, change):
    for file in photos_of(project):
        change(PIL.Image.fromarray(read_photo(file).image), file)
    assert_found(open_model(project).locate(QUERY), within_deg=0.15)
    assert caplog.messages == []


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda file: file.unlink(), "missing from"),
        (lambda file: file.write_bytes(file.read_bytes()[:2000]), "truncated"),
        (lambda file: cv2.imwrite(str(file), QUERY.image[:100]), "not a resized copy"),
        (lambda file: cv2.imwrite(str(file), QUERY.image), "not the pictures"),
    ],
)
def test_a_bad_photograph_is_left_out_and_named_every_time(project, caplog, spoil, words):
    spoil(photos_of(project)[2])
    with caplog.at_level(logging.WARNING, "posevi"):
        open_model(project)
        assert_found(open_model(project).locate(QUERY))
    first, second = caplog.messages
    assert first == second
    assert "1 of the model's 4" in first and words in first and "00002.jpg" in first


def test_the_drawing_knows_which_way_is_up_from_exif(project):
    """The pictures' tags claim that the world's -x is up, and then that +x is."""
    for orientation, up in ((6, [-1, 0, 0]), (8, [1, 0, 0])):
        for file in photos_of(project):
            tag_as_turned(PIL.Image.fromarray(read_photo(file).image), file, orientation)
        assert level_from_world(open_model(project).outline)[2, :3] @ up > 0.95


def test_the_wrong_folder_of_photographs_is_an_input_error(project, tmp_path):
    with pytest.raises(InputError, match=r"None of the model's 4 .* holds 00000\.jpg"):
        open_model(project / "sparse", tmp_path)
    for file in photos_of(project):
        file.write_bytes(b"")
    with pytest.raises(InputError, match=r"can be used.*empty"):
        open_model(project)
    assert list((tmp_path / "cache").iterdir()) == []
    shutil.rmtree(project / "images")
    with pytest.raises(InputError, match="--images"):
        open_model(project)


def test_the_cache_serves_until_what_it_depends_on_changes(project, preparations, monkeypatch):
    open_model(project)
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "pycolmap", None)
        assert_found(open_model(project / "sparse", project / "images").locate(QUERY))
    assert len(preparations) == 1
    changes = [
        lambda: photos_of(project)[0].rename(project / "aside.jpg"),
        lambda: (project / "aside.jpg").rename(project / "images/00000.jpg"),
        lambda: pycolmap.Reconstruction(project / "sparse").write(project / "sparse"),
        lambda: monkeypatch.setattr(cache, "VERSION", cache.VERSION + 1),
    ]
    for count, change in enumerate(changes, 2):
        change()
        open_model(project)
        assert len(preparations) == count


@pytest.mark.parametrize("member", [None, "index/signatures.npy", "views/1/descriptors.npy"])
def test_a_damaged_cache_heals(project, tmp_path, preparations, monkeypatch, member):
    windows.lock_open_files(monkeypatch)
    expected = open_model(project).locate(QUERY).cam_from_world.matrix
    (file,) = (tmp_path / "cache").iterdir()
    content = bytearray(file.read_bytes())
    if member:
        with zipfile.ZipFile(file) as archive:
            content[archive.getinfo(member).header_offset + 1000] ^= 1
    file.write_bytes(content if member else content[:5000])
    with ThreadPoolExecutor(2) as pool:
        for location in pool.map(open_model(project).locate, [QUERY] * 2):
            assert np.array_equal(location.cam_from_world.matrix, expected)
    assert len(preparations) == 2


def test_on_windows_the_cache_is_rebuilt_while_an_older_model_is_in_use(project, monkeypatch):
    windows.lock_open_files(monkeypatch)
    older = open_model(project)
    photos_of(project)[0].unlink()
    assert_found(open_model(project).locate(QUERY))
    assert_found(older.locate(QUERY))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")
def test_photographs_with_spaces_and_other_code_pages_in_their_names(project, caplog):
    reconstruction = pycolmap.Reconstruction(project / "sparse")
    for image in reconstruction.images.values():
        name = b"my caf\xe9 " + image.name.encode()
        (project / "images" / image.name).rename(project / "images" / os.fsdecode(name))
        image.name = name
    reconstruction.write_text(project)
    assert_found(open_model(project).locate(QUERY))
    assert caplog.messages == []


def test_preparing_clears_out_caches_that_lay_long_unused(project, original, tmp_path):
    open_model(original)
    (used,) = (tmp_path / "cache").iterdir()
    unused = shutil.copy(used, used.with_stem("unused"))
    for file in (used, unused):
        os.utime(file, (0, 0))
    open_model(original)
    open_model(project)
    assert used.exists() and not unused.exists()


def test_a_real_photograph_that_the_model_lacks(real_data, tmp_path):
    scene = real_data / "models/sacre_coeur"
    reconstruction = pycolmap.Reconstruction(scene / "sparse")
    held = reconstruction.find_image_with_name("44120379_8371960244.jpg")
    image, rotation = read_photo(scene / "images" / held.name).image, held.cam_from_world().matrix()
    camera = colmap_camera(held.camera.model.name, held.camera.params)
    reconstruction.deregister_frame(held.frame_id)
    reconstruction.write(tmp_path)
    model = open_model(tmp_path, scene / "images")
    location = model.locate(Query(image, camera))
    assert location.ok
    assert (location.cam_from_world @ Pose.from_matrix(rotation).inverse()).angle_deg < 0.06
    door = read_photo(real_data / "models/lund_door/images/DSC_0001.JPG").image[::2, ::2]
    assert model.locate(Query(door, camera, estimate_focal=True)).status == "not_found"
