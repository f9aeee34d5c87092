import pytest

from posevi.runtime.fingerprint import fingerprint

LIMITS = "LIMIT = 1.0\nUNUSED = 1.0"
SOURCE = """
import limits
TABLE = np.array([1.0, 2.0])

class Pair(NamedTuple):
    a: float
    b: float

@jitable
def inner(x, by=2.0):
    return Pair(x + TABLE[0], limits.LIMIT * by)

def unrelated():
    return 10

def make(offset):
    @compiled
    def kernel(x):
        return inner(x).a + offset
    return kernel

kernel = make(5)
"""


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("x + TABLE", "x - TABLE", True),
        ("[1.0, 2.0]", "[1.0, 3.0]", True),
        ("by=2.0", "by=3.0", True),
        ("LIMIT = 1.0", "LIMIT = 2.0", True),
        ("a: float\n    b: float", "b: float\n    a: float", True),
        ("make(5)", "make(6)", True),
        ("@jitable", "@inlined", True),
        ("UNUSED = 1.0", "UNUSED = 2.0", False),
        ("return 10", "return 11", False),
        ("@jitable", "# A comment.\n\n@jitable", False),
    ],
)
def test_it_follows_what_the_kernel_uses_and_nothing_else(module_of, old, new, matters):
    module_of(LIMITS, "limits")
    before = fingerprint(module_of(SOURCE).kernel)
    assert old in SOURCE + LIMITS
    module_of(LIMITS.replace(old, new), "limits", folder="elsewhere")
    after = fingerprint(module_of(SOURCE.replace(old, new), folder="elsewhere").kernel)
    assert (before != after) == matters


def test_an_overload_counts_with_its_whole_module(module_of):
    source = """
    from numba.extending import overload
    def stub(x): ...
    overload(stub)(lambda x: lambda x: x + 1)
    kernel = compiled(lambda x: stub(x))
    """
    before = fingerprint(module_of(source).kernel)
    assert fingerprint(module_of(source.replace("+ 1", "+ 22")).kernel) != before
