"""Points and cameras as OpenCV, pandas and NumPy save them."""

import gzip
import io
import json

import cv2
import numpy as np
import pytest

from posevi import InputError
from posevi.formats.cameras.reading import parse_camera
from posevi.formats.points import parse_points

ROWS = np.random.default_rng(0).uniform(1, 90, (4, 6)).round(2)
XYZ, UV = ROWS[:, :3].copy(), ROWS[:, 3:5].copy()
NAMES, LABELS = ["X", "Y", "Z", "u", "v", "weight"], ["7", "10", "2", "3"]
BASE64 = cv2.FILE_STORAGE_BASE64


def by_opencv(suffix, flags=0, **matrices):
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY | flags)
    for key, matrix in matrices.items():
        storage.write(key, matrix)
    return io.BytesIO(storage.releaseAndGetString().encode())


def labelled(outer, inner, table):
    rows = (dict(zip(inner, row, strict=True)) for row in table.tolist())
    return dict(zip(outer, rows, strict=True))


def read_tree(tree):
    return parse_points(io.BytesIO(json.dumps(tree).encode()), "file")


@pytest.mark.parametrize("shape", [(4, -1), (4, 1, -1), (1, 4, -1)])
def test_points_in_opencvs_json(shape):
    file = by_opencv(".json", objectPoints=XYZ.reshape(shape), imagePoints=UV.reshape(shape))
    points = parse_points(file, "file")
    assert np.array_equal(np.c_[points.points3d, points.points2d], ROWS[:, :5])


@pytest.mark.parametrize(
    "tree",
    [
        labelled(NAMES, LABELS, ROWS.T),
        labelled(LABELS, NAMES, ROWS),
        {"columns": NAMES, "index": LABELS, "data": ROWS.tolist()},
    ],
    ids=["columns", "index", "split"],
)
def test_points_in_the_layouts_of_pandas(tree):
    points = read_tree(tree)
    assert np.array_equal(np.c_[points.points3d, points.points2d, points.weights], ROWS)


@pytest.mark.parametrize(
    ("matrix", "words"),
    [({"rows": 4, "cols": 3, "data": [1, 2]}, "do not fill"), ({"a": 1}, "not an OpenCV matrix")],
)
def test_a_broken_matrix_is_named(matrix, words):
    with pytest.raises(InputError, match=words):
        read_tree({"objectPoints": matrix, "imagePoints": UV.tolist()})


@pytest.mark.parametrize(
    ("suffix", "flags", "words"),
    [(".yml", 0, "YAML or XML"), (".xml", 0, "YAML or XML"), (".json", BASE64, "base64")],
)
def test_points_in_opencvs_other_forms_are_named(suffix, flags, words):
    with pytest.raises(InputError, match=words):
        parse_points(by_opencv(suffix, flags, objectPoints=XYZ, imagePoints=UV), "file")


@pytest.mark.parametrize("suffix", [".json", ".xml", ".yml"])
def test_a_camera_in_base64_is_named(suffix):
    with pytest.raises(InputError, match="without the flag FILE_STORAGE_BASE64"):
        parse_camera(by_opencv(suffix, BASE64, camera_matrix=np.eye(3)), "file")


@pytest.mark.parametrize("parse", [parse_camera, parse_points])
def test_npy_and_gzip_are_named_with_their_remedies(parse):
    npy = io.BytesIO()
    np.save(npy, np.eye(3))
    with pytest.raises(InputError, match=r"\.npy array.*np\.savetxt"):
        parse_points(npy, "file")
    with pytest.raises(InputError, match=r"gzip.*Unpack"):
        parse(io.BytesIO(gzip.compress(b"1 0 0")), "file")
