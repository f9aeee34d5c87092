import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from posevi import InputError
from posevi.formats import text
from posevi.formats.table import Table

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
DIALECTS = [(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", ",")]


def read(content):
    data = content.encode() if isinstance(content, str) else content
    return Table(io.BytesIO(data), "file").read()


@given(
    arrays(float, st.tuples(st.integers(1, 6), st.integers(3, 6)), elements=st.floats(-1e9, 1e9)),
    st.sampled_from(ENCODINGS),
    st.sampled_from(DIALECTS),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n", "\n# a remark, 1 2 3\n", "\n;;;\n"]),
    st.sampled_from(["", "Größe, 2024-03-01 12:30\n", "sep=;\n", "\n\n% title\n"]),
    st.sampled_from(["{}", '"{}"']),
)
def test_any_way_of_saving_gives_the_same_numbers(values, encoding, dialect, newline, title, cell):
    delimiter, mark = dialect
    rows = ([cell.format(f"{x:.17e}".replace(".", mark)) for x in row] for row in values)
    content = title + newline.join(map(delimiter.join, rows))
    assert np.array_equal(read(content.encode(encoding)).values, values)


@pytest.mark.parametrize(
    "content",
    [
        "1.5,-2,3,\n4,5,6,\n",
        "1.5 -2 3;\n4 5 6;\n",
        "\t1.5\t\t-2\t3\n\t4\t\t5\t6\n",
        '"1,5",-2,3\n4,5,6\n',
        "1.5\u00a0\u22122 +3 # first\n4 5.0D+00 6\n\x1a",
        "1.5|-2|3\n4|5|6\nTotal|3|9\n",
        "1.5 -2 3\n4 5 6\n\x0b",
    ],
)
def test_oddities(content):
    assert read(content).values.tolist() == [[1.5, -2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\n\n1 2 3\n4 5\n", "line 4 has 2 values, but line 3 has 3"),
        ("1 2 3\n4 5 6 7\n", "line 2 has 4 values"),
        ("1 2 3\n4 nan 6\n", "line 2: 'nan' is not a finite"),
        ("1 2 3\n4 1e999 6\n", "line 2: '1e999' is not a finite"),
        ("1 2 3\n4 1_0 6\n", "line 2: '1_0'"),
        ("1x 2 3\n4 5 6\n", "line 1: '1x'"),
        ("1,2,3\n#N/A,5,6\n", "line 2: '#N/A'"),
        ("1\t\t3\n4\t5\t6\n", "line 1: a value is missing"),
        ("1,5;2;3\n1.234;5;6\n", "line 2: '1.234' is ambiguous"),
        ("1,234\t2\t3\n", "decimals or thousands"),
        ("1 2 3\n4 \0\0\0", "line 2 holds zero bytes"),
        ("", "no rows of numbers"),
        (b"\x1f\x8b\x08\x00", "gzip"),
        pytest.param("1 " * 200_000, "line 1 is longer than", id="one endless line"),
    ],
)
def test_a_fault_is_named_with_its_line(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_chunks_may_end_anywhere(monkeypatch):
    monkeypatch.setattr(text, "_FIRST_CHUNK", 5)
    monkeypatch.setattr(text, "MEGABYTE", 7)
    rows = read("Größe\r\n# a b\r\n1.25 2\r\n\r\n3 4.75\r\n5 6".encode("utf-16"))
    assert rows.values.tolist() == [[1.25, 2], [3, 4.75], [5, 6]]
    assert rows.lines.tolist() == [3, 5, 6]


def test_only_rows_count_towards_a_limit():
    table = Table(io.BytesIO(b"a b\n" + b"1 2\n\n" * 10 + b"# end"), "file")
    assert table.count_exceeds(9) and not table.count_exceeds(10)


def test_unreadable_files(tmp_path):
    (tmp_path / "big").write_bytes(bytes(2_000_001))
    for name, message in (("big", "limit of 2 MB"), ("none", "Cannot read"), (".", "folder")):
        with pytest.raises(InputError, match=message):
            text.read_bytes(tmp_path / name, 2_000_000)
