"""COLMAP's sparse models, text or binary, read through pycolmap into posevi's conventions.

COLMAP puts the centre of the top-left pixel at (0.5, 0.5), and posevi at (0, 0).
"""

import codecs
import copy
import mmap
import signal
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.formats.cameras.colmap import HALF_PIXEL, colmap_camera
from posevi.formats.text import encoding_of
from posevi.geometry import Array, Camera, Pose
from posevi.runtime.storage import cache_folder, scratch_folder

PARTS = ("cameras", "images", "points3D")
OPTIONAL_PARTS = ("rigs", "frames")


@dataclass(frozen=True, eq=False)
class ColmapModel:
    """V registered photographs, P points and N observations, sorted by view."""

    folder: Path
    binary: bool
    names: list[str]  # each photograph's path, relative to the folder of images
    sizes: NDArray[np.intp]  # (V, 2), width and height
    cam_from_world: list[Pose]
    points3d: Array  # (P, 3)
    colours: NDArray[np.uint8]  # (P, 3), RGB
    view: NDArray[np.intp]  # (N,), each observation's photograph
    point: NDArray[np.intp]  # (N,), its point
    points2d: Array  # (N, 2), its pixel
    image_ids: list[int] = field(repr=False)  # COLMAP's numbers, in the order of the above
    point_ids: list[int] = field(repr=False)
    reconstruction: Any = field(repr=False)  # pycolmap's, with all that is not listed here

    @property
    def has_rigs(self) -> bool:
        """Whether some photographs' poses are tied to each other."""
        return any(rig.num_sensors() > 1 for rig in self.reconstruction.rigs.values())

    def cameras(self) -> list[Camera]:
        """One for each view. Raises an InputError for a lens that `Camera` cannot express."""
        lenses = [self.reconstruction.image(number).camera for number in self.image_ids]
        return [colmap_camera(lens.model.name, lens.params) for lens in lenses]


def read_model(folder: Path) -> ColmapModel:
    """The model in ``folder``, or the only one in its ``sparse``, ``0`` or ``sparse/0``."""
    files = model_files(folder)
    reconstruction = read_reconstruction(files)
    image_ids = sorted(reconstruction.reg_image_ids())
    point_ids = sorted(reconstruction.point3D_ids())
    if not (image_ids and point_ids):
        raise InputError(
            f"The model {files[0].parent} has {len(image_ids)} photographs and {len(point_ids)} "
            "points. Reconstruct it, or run `colmap point_triangulator` on its poses."
        )
    images = [reconstruction.image(number) for number in image_ids]
    points = [reconstruction.point3D(number) for number in point_ids]
    seen, pixels = zip(*map(_observations, images), strict=True)
    model = ColmapModel(
        folder=files[0].parent,
        binary=files[0].suffix == ".bin",
        names=[name_of(image) for image in images],
        sizes=np.array([(image.camera.width, image.camera.height) for image in images], np.intp),
        cam_from_world=[Pose.from_matrix(image.cam_from_world().matrix()) for image in images],
        points3d=np.array([point.xyz for point in points]),
        colours=np.array([point.color for point in points], np.uint8),
        view=np.repeat(np.arange(len(images)), list(map(len, seen))),
        point=np.searchsorted(np.array(point_ids, np.uint64), np.concatenate(seen)),
        points2d=np.concatenate(pixels) - HALF_PIXEL,
        image_ids=image_ids,
        point_ids=point_ids,
        reconstruction=reconstruction,
    )
    if not (np.isfinite(model.points3d).all() and np.isfinite(model.points2d).all()):
        raise InputError(
            f"The model {model.folder} has points or keypoints that are NaN or infinite. "
            "Remove them, or export it again."
        )
    return model


def shared_cameras(model: ColmapModel) -> list[Camera]:
    """One camera for each view. Views share an object exactly if they share a COLMAP camera."""
    camera_ids = [lens.camera_id for lens in _lenses(model)]
    by_id = dict(zip(camera_ids, model.cameras(), strict=True))
    distinct = {number: replace(camera) for number, camera in by_id.items()}
    return [distinct[number] for number in camera_ids]


def radial_terms(model: ColmapModel) -> list[str]:
    """Those of ``k1`` and ``k2`` that all the model's cameras have."""
    names = [_parameter_names(lens) for lens in _lenses(model)]
    return [term for term in ("k1", "k2") if all(term in own for own in names)]


def with_cameras(model: ColmapModel, cameras: Sequence[Camera]) -> ColmapModel:
    """A copy with the focal lengths, ``k1`` and ``k2`` of ``cameras``, one for each view."""
    model = replace(model, reconstruction=copy.deepcopy(model.reconstruction))
    for lens, camera in zip(_lenses(model), cameras, strict=True):
        values = {"f": camera.K[0, 0], "fx": camera.K[0, 0], "fy": camera.K[1, 1]}
        values |= dict(zip(("k1", "k2"), camera.dist, strict=False))
        named = zip(_parameter_names(lens), lens.params, strict=True)
        lens.params = [values.get(name, old) for name, old in named]
    return model


def _lenses(model: ColmapModel) -> list[Any]:
    images = map(model.reconstruction.image, model.image_ids)
    return [model.reconstruction.camera(image.camera_id) for image in images]


def _parameter_names(lens: Any) -> list[str]:
    return ["k1" if name == "k" else name for name in lens.params_info.split(", ")]


def model_files(folder: Path) -> list[Path]:
    """The files that `read_model` reads. Like COLMAP, it prefers the binary ones."""
    if not folder.is_dir():
        hint = f"Give the folder that holds it, {folder.parent}." if folder.exists() else ""
        raise InputError(f"The model {folder} is not a folder. {hint or 'Check the path.'}")
    for root in (folder, folder / "sparse"):
        if files := _files_in(root):
            return files
        numbered = [files for child in sorted(root.glob("[0-9]*")) if (files := _files_in(child))]
        if len(numbered) > 1:
            choices = ", ".join(str(files[0].parent) for files in numbered[:5])
            raise InputError(f"{root} holds {len(numbered)} models. Choose one: {choices}.")
        if numbered:
            return numbered[0]
    raise InputError(
        f"{folder} holds no whole COLMAP model. Give the folder with cameras, images and "
        "points3D, all .bin or all .txt; COLMAP calls it sparse/0."
    )


def read_reconstruction(files: list[Path]) -> Any:
    """pycolmap's own reading of `model_files`, checked."""
    pycolmap, folder = import_pycolmap(), files[0].parent
    reconstruction = pycolmap.Reconstruction()
    try:
        if files[0].suffix == ".bin":
            _check_whole(folder / "images.bin", _end_of_image)
            _check_whole(folder / "points3D.bin", _end_of_point)
        with _silenced(pycolmap.logging):
            if files[0].suffix == ".bin":
                reconstruction.read(folder)
            else:
                _read_text(reconstruction, files)
            if not reconstruction.is_valid():
                raise ValueError("its files contradict each other")
    except OSError as error:
        raise InputError(f"Cannot read the model {folder}: {error.strerror}.") from error
    except (ValueError, LookupError, RuntimeError, MemoryError) as error:
        raise InputError(
            f"The COLMAP model {folder} is damaged or incomplete ({str(error).strip()}). "
            "Copy or export it again."
        ) from error
    return reconstruction


def name_of(image: Any) -> str:
    """A pycolmap image's name. As in Python's file names, bytes that are not UTF-8 are escaped."""
    try:
        return str(image.name)
    except UnicodeDecodeError as error:
        return error.object.decode(errors="surrogateescape")


def _read_text(reconstruction: Any, files: list[Path]) -> None:
    """Read a text model. pycolmap gets a copy in UTF-8 if the encoding is one that it refuses."""
    if any(map(_unusual_encoding, files)):
        with scratch_folder(cache_folder("scratch")) as folder:
            for file in files:
                content, encoding = file.read_bytes(), _unusual_encoding(file)
                plain = content.decode(encoding).encode() if encoding else content
                (folder / file.name).write_bytes(plain)
            _read_plain_text(reconstruction, folder)
    else:
        _read_plain_text(reconstruction, files[0].parent)


def _read_plain_text(reconstruction: Any, folder: Path) -> None:
    """pycolmap cuts each name at its first space, so the names are read again."""
    reconstruction.read_text(folder)
    with (folder / "images.txt").open("rb") as lines:
        for line in map(bytes.strip, lines):
            if line and not line.startswith(b"#"):
                fields = line.split(maxsplit=9)
                if reconstruction.exists_image(number := int(fields[0])):
                    reconstruction.image(number).name = fields[9]
                next(lines, None)  # the image's keypoints, which may be an empty line


def _unusual_encoding(file: Path) -> str | None:
    """The file's encoding if it is one that Windows' editors and shells write, or else None."""
    with file.open("rb") as stream:
        start = stream.read(200)
    encoding = "utf-8-sig" if start.startswith(codecs.BOM_UTF8) else encoding_of(start)
    return None if encoding == "utf-8" else encoding


def import_pycolmap() -> Any:
    on_termination = signal.getsignal(signal.SIGTERM)
    try:
        import pycolmap
    except ImportError:
        raise InputError("COLMAP models need the library pycolmap: pip install pycolmap") from None
    # Importing it installs a handler that prints a stack trace. Only the main thread can undo that.
    with suppress(ValueError, TypeError):
        signal.signal(signal.SIGTERM, on_termination)
    return pycolmap


@contextmanager
def _silenced(logging: Any) -> Iterator[None]:
    """Suppress pycolmap's log, which would only repeat the error that is raised here."""
    level, logging.minloglevel = logging.minloglevel, int(logging.FATAL)
    try:
        yield
    finally:
        logging.minloglevel = level


def _files_in(folder: Path) -> list[Path]:
    for suffix in (".bin", ".txt"):
        files = [folder / (part + suffix) for part in (*PARTS, *OPTIONAL_PARTS)]
        if all(file.is_file() for file in files[: len(PARTS)]):
            return [file for file in files if file.is_file()]
    return []


def _observations(image: Any) -> tuple[NDArray[np.uint64], Array]:
    """The numbers of the points that an image sees, and COLMAP's pixels of them."""
    seen = list(image.get_observation_points2D())
    numbers = np.array([keypoint.point3D_id for keypoint in seen], np.uint64)
    return numbers, np.array([keypoint.xy for keypoint in seen]).reshape(-1, 2)


def _check_whole(file: Path, end_of_record: Callable[[mmap.mmap, int], int]) -> None:
    """Raise for a truncated file, which pycolmap would keep reading until memory runs out."""
    try:
        with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as b:
            end = 8
            for _ in range(_count_at(b, 0)):
                end = end_of_record(b, end)
            if end <= len(b):
                return
    except (struct.error, ValueError, OverflowError):
        pass
    raise ValueError(f"{file.name} is cut short")


def _end_of_image(content: mmap.mmap, start: int) -> int:
    """64 bytes, a name that ends in a zero, and a counted list of 24-byte keypoints."""
    name_end = content.find(b"\0", start + 64)
    keypoints = name_end + 1 if name_end >= 0 else len(content)
    return keypoints + 8 + 24 * _count_at(content, keypoints)


def _end_of_point(content: mmap.mmap, start: int) -> int:
    """43 bytes, and a counted list of 8-byte observations."""
    return start + 51 + 8 * _count_at(content, start + 43)


def _count_at(content: mmap.mmap, offset: int) -> int:
    return struct.unpack_from("<Q", content, offset)[0]
