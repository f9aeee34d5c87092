import io
import json
import tracemalloc
import zipfile

import numpy as np
import pytest

from posevi import InputError
from posevi.formats import file_tree as tree
from posevi.formats import points, structured
from posevi.formats.points import parse_points

ROWS = np.random.default_rng(0).uniform(1, 90, (4, 6)).round(2)
COLUMNS = dict(zip("XYZuvw", ROWS.T.tolist(), strict=True))
COLUMNS |= {"i": [7, 3, 12, 9], "n": ["a", "b 2", "c", "d"], "p": ["P1", "P2", "P3", "P4"]}
XYZ, UV = ROWS[:, :3], ROWS[:, 3:5]


def table(header, order, delimiter=","):
    rows = zip(*(COLUMNS[key] for key in order), strict=True)
    return "\n".join([header, *(delimiter.join(map(str, row)) for row in rows)]).encode()


def npz(**arrays):
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def as_json(value):
    return json.dumps(value, default=np.ndarray.tolist).encode()


def read(data, columns=None):
    return parse_points(io.BytesIO(data), "file", columns)


SAME_POINTS = {
    "bare": table("", "XYZuv", " "),
    "title": table("Points on the old bridge", "XYZuv", " "),
    "numeric id": table("", "iXYZuv"),
    "text id": table("", "pXYZuv", " "),
    "reordered": table("V,id,z,U,y,x", "viZuYX"),
    "capitals are the world": table("x,y,X,Y,Z", "uvXYZ"),
    "x y z belong together": table("x,y,x,y,z", "uvXYZ"),
    "qualified": table("img_y;img_x;World X;World Y;World Z", "vuXYZ", ";"),
    "row and column": table("row,col,easting,northing,elevation", "vuXYZ"),
    "units": table("id x [px] y [px] X [m] Y [m] Z [m]", "iuvXYZ", " "),
    "row of units": table("u,v,X,Y,Z\npx,px,m,m,m", "uvXYZ"),
    "savetxt": table("# u v X Y Z", "uvXYZ", " "),
    "remark": table("# u, v in pixels and X, Y, Z in metres", "uvXYZ", " "),
    "pandas": table("\tX\tY\tZ\tu\tv\tnote", "iXYZuvn", "\t"),
    "empty last column": table("X,Y,Z,u,v,note", "XYZuv"),
    "npz": npz(points3d=XYZ, points2d=UV),
    "npz as OpenCV": npz(objectPoints=XYZ[None], imagePoints=UV[:, None], other=[object()]),
    "npz columns": npz(**{key: COLUMNS[key] for key in "uvXYZ"}),
    "json": as_json({"points3d": XYZ, "points2d": UV, "K": None}),
    "json text": as_json({"Points_3D": XYZ.astype(str), "Points_2D": UV}),
    "json records": as_json({"all": [dict(zip("XYZxy", r, strict=False)) for r in ROWS.tolist()]}),
    "json rows": as_json(ROWS[:, :5]),
    "json rows within": as_json({"points": ROWS[:, :5], "dist": [[0] * 5]}),
    "json pairs": as_json([{"xyz": r[:3], "uv": {"y": r[4], "x": r[3]}} for r in ROWS]),
    "json remarks": b"// mine\n" + as_json({"points3d": XYZ, "points2d": UV})[:-1] + b",}",
}


@pytest.mark.parametrize("kind", SAME_POINTS)
def test_the_same_points(kind):
    found = read(SAME_POINTS[kind])
    assert np.array_equal(found.points3d, XYZ) and np.array_equal(found.points2d, UV)
    assert found.weights is None


def test_weights():
    for found in (
        read(table("Weight,X,Y,Z,u,v", "wXYZuv")),
        read(table("a,b,c,d,e,f,g", "iXYZuvw"), "_,X,Y,Z,u,v,weight"),
        read(npz(points3d=XYZ, points2d=UV, weights=COLUMNS["w"])),
    ):
        assert found.weights.tolist() == COLUMNS["w"] and np.array_equal(found.points2d, UV)


def test_assumptions_are_reported():
    assert "read as id X Y Z u v" in read(SAME_POINTS["numeric id"]).columns.note
    assert "'sigma'" in read(table("X,Y,Z,u,v,sigma", "XYZuvw")).columns.note


FAULTS = {
    "6 numbers.*--columns": table("", "XYZuvw"),
    "needs 5": table("", "XYZu"),
    "line 1: there is no column for v": table("X,Y,Z,u,depth", "XYZuv"),
    "more than one column could be u": table("X,Y,Z,u,v,u", "XYZuvw"),
    "unclear which x and y": table("x,x,y,y,z", "XuYvZ"),
    "names 6 columns, but line 2 has 5": table("id X Y Z u v", "iXYZu", " "),
    "names 7 columns, but line 2 has 6": table("id,X,Y,Z,u,v,weight", "iXYZuv"),
    "line 2: a weight": b"X,Y,Z,u,v,weight\n1,2,3,4,5,-1",
    "line 1: a coordinate": b"1e300 2 3 4 5",
    "4 3D points but 3 pixels": npz(points3d=XYZ, points2d=UV[:3]),
    "Transpose": npz(points3d=XYZ.T, points2d=UV),
    "should hold points3d": npz(arr_0=XYZ, arr_1=UV),
    "never loaded": npz(points3d=XYZ.astype(object), points2d=UV),
    "damaged NumPy": npz(points3d=XYZ, points2d=UV)[:-30],
    "point 2: a value is missing": as_json({"points3d": XYZ, "points2d": [[1, 2], [None, 2]]}),
    "'True' is not": as_json({"points3d": XYZ, "points2d": [[1, True]]}),
    "differ in length": as_json({"points3d": XYZ, "points2d": [[1, 2], [3]]}),
    "not of rows": as_json(ROWS),
    "no points": as_json({"points3d": [], "points2d": []}),
    "twice": b'{"points3d": [], "points3d": []}',
    "line 2 is not valid JSON": b'{"points3d":\n[[1, 2',
    "nested too deeply": b'{"a": ' + b"[" * 200_000,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_or_an_ambiguity_is_named(message):
    with pytest.raises(InputError, match=message):
        read(FAULTS[message])


def archive_that_claims(count, compression=zipfile.ZIP_DEFLATED):
    header, buffer = io.BytesIO(), io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (count, 3)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        for key in ("points3d", "points2d"):
            archive.writestr(f"{key}.npy", header.getvalue())
    return buffer.getvalue()


@pytest.mark.parametrize("kind", ["text", "npz"])
def test_one_point_too_many_is_refused_without_being_loaded(kind):
    count = points.MAX_POINTS + 1
    data = b"1 2 3 4 5\n" * count if kind == "text" else archive_that_claims(count)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 5,000,000 points"):
            read(data)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_compression_without_bounds_is_refused():
    with pytest.raises(InputError, match="not compressed as NumPy does"):
        read(archive_that_claims(4, zipfile.ZIP_BZIP2))


def test_a_huge_table_of_contents_is_not_read(monkeypatch):
    monkeypatch.setattr(tree, "MAX_INDEX_BYTES", 1000)
    with pytest.raises(InputError, match="table of contents"):
        read(npz(**{f"array{i}": [] for i in range(100)}))


def test_json_is_counted_before_it_is_parsed():
    with pytest.raises(InputError, match="over the limit for JSON"):
        read(b'{"points3d": [' + b"[]," * (structured.MAX_JSON_ITEMS // 2))


@pytest.mark.parametrize("name", ["door; top left", "a;1", "left|top"])
def test_a_semicolon_in_a_comma_files_first_name_is_text(name):
    text = f"name,X,Y,Z,u,v\n{name},0.5,2,3,320,240\nb,1,2,3,4,5\n"
    assert parse_points(io.BytesIO(text.encode()), "file").points2d.tolist() == [[320, 240], [4, 5]]


def test_a_damaged_first_row_with_a_long_name_is_no_title():
    text = "name,X,Y,Z,u,v\nthe top left door,n/a,2,3,320,240\nb,1,2,3,4,5\n"
    with pytest.raises(InputError, match="line 2"):
        parse_points(io.BytesIO(text.encode()), "file")
