import gc
import os
import subprocess
import sys
from contextlib import nullcontext

import numba
import numpy as np
import pytest
from numba.experimental import jitclass

from posevi.runtime import numba_internals
from posevi.runtime.compiling import NOTICE, SlowCompileWarning

pytestmark = pytest.mark.usefixtures("cache")

SMALL = """
@jitable
def power(x, n):
    return x**n

@compiled
def kernel(x, n):
    return power(x, n) + x**n
"""

LANGUAGE = """
class Pair(NamedTuple):
    values: np.ndarray
    flag: bool

@inlined
def twice(x, by=2.0):
    return by * x

@jitable
def tail(pair):
    return pair.values[1:]

@jitable
def first_above(values, least):
    for value in values:
        if value > least:
            return value
    return None

@jitable
def fibonacci(n):
    a, b = 0, 1
    while n > 0:
        a, b, n = b, a + b, n - 1
    return a

@jitable
def through(function, x, extra):
    if x < 0:
        raise ValueError("negative")
    if extra is not None:
        return cannot_be_compiled(x)
    return function(x)

def cannot_be_compiled(x):
    return open(x)

@compiled
def kernel(values, x):
    rest = tail(Pair(values.copy(), True))
    found = first_above(rest, x)
    above = -1.0 if found is None else found + 0.0
    return rest[0], above, fibonacci(10), twice(x, by=3.0), through(twice, x, None)
"""

POLYMORPHISM = """
class Square(NamedTuple):
    side: float

    @jitable
    def area(self, times):
        return times * self.side**2

class Box(NamedTuple):
    sides: np.ndarray
    lid: Square

    @inlined
    def area(self, times):
        return times * self.sides[0] * self.sides[1] + self.lid.area(1)

class Field(NamedTuple):
    area: float

@unrolled
def powers(x, vector):
    return tuple(tuple(1 - a * b / x for b in vector) for a in vector), Square(-sum(vector) * 0)

@jitable
def doubled(shape):
    return shape.area(2.0)

@compiled
def kernel(values, x):
    areas = doubled(Square(x)), doubled(Box(values, Square(3.0))), Field(x).area
    return areas, powers(x, (values[0], values[1])), powers(2, (x, 1.0, x)), powers(x, ())
"""


def break_internals(monkeypatch, how):
    def otherwise(*arguments):
        raise AttributeError("no such attribute")

    if how == "missing":
        monkeypatch.setitem(sys.modules, numba_internals.__name__, None)
    else:
        monkeypatch.setattr(numba_internals, how, otherwise)


@pytest.mark.parametrize("quick", [True, False])
def test_compiled_code_means_what_its_python_means(module_of, monkeypatch, quick):
    kernel, values = module_of(LANGUAGE).kernel, np.array([1.0, 2.0, 5.0])
    if not quick:
        break_internals(monkeypatch, "missing")
    with nullcontext() if quick else pytest.warns(SlowCompileWarning):
        for x in (3.0, 9.0):
            assert kernel(values, x) == kernel.py_func(values, x)
    with pytest.raises(ValueError, match="negative"):
        kernel(values, -1.0)


@pytest.mark.parametrize("quick", [True, False])
def test_methods_and_unrolled_functions_mean_what_their_python_means(module_of, monkeypatch, quick):
    kernel, values = module_of(POLYMORPHISM).kernel, np.array([1.0, 2.0])
    if not quick:
        break_internals(monkeypatch, "missing")
    with nullcontext() if quick else pytest.warns(SlowCompileWarning):
        assert kernel(values, 4.0) == kernel.py_func(values, 4.0)


@pytest.mark.parametrize("pair", [(2.5, 3), (np.uint32(4), -1), (np.nan, 1.0), (1.0, np.nan)])
def test_min_and_max_mean_what_they_mean_in_python(module_of, pair):
    source = "kernel = compiled(lambda a, b: (min(a, b), max(a, b), max(a, b, 2), min((b, a))))"
    kernel = module_of(source).kernel
    assert np.array_equal(kernel(*pair), kernel.py_func(*pair), equal_nan=True)


@pytest.mark.parametrize("edit", [("side**2", "side**3"), ("1 - a", "2 - a")])
def test_an_edit_to_a_method_or_an_unrolled_function_is_compiled(module_of, edit):
    sources, values = (POLYMORPHISM, POLYMORPHISM.replace(*edit)), np.array([1.0, 2.0])
    before, after = (module_of(source).kernel(values, 4.0) for source in sources)
    assert before != after


def test_what_an_inlined_routine_calls_is_inlined_too(module_of):
    steps = "".join(f"    x = np.sin(x) * 0.{i} + 0.1 * np.cos(x)\n" for i in range(20))
    source = f"@jitable\ndef long(x):\n{steps}    return x\n" + (
        "@inlined\ndef body(x):\n    return long(x)\n"
        "@compiled\ndef kernel(x):\n    return body(x) + body(x + 1) + body(x + 2)\n"
    )
    for decorator, calls in (("@inlined", False), ("@jitable", True)):
        kernel = module_of(source.replace("@inlined", decorator)).kernel
        assert kernel(1.0) == pytest.approx(kernel.py_func(1.0))
        assert ("define internal" in "".join(kernel.inspect_llvm().values())) == calls


def test_a_view_that_a_routine_returns_keeps_its_array_alive_and_no_longer(module_of):
    source = LANGUAGE + "@compiled\ndef view(values):\n    return tail(Pair(values, True))"
    view, values = module_of(source).view, np.arange(3.0)
    view(values)
    before = sys.getrefcount(values)
    held = view(values)
    assert sys.getrefcount(values) > before
    del held
    assert sys.getrefcount(values) == before


def test_a_kernel_may_call_a_kernel_from_the_cache(module_of):
    source = SMALL + "@compiled\ndef outer(x):\n    return kernel(x, int(x)) + 1"
    module_of(source).kernel(2.0, 2)
    assert module_of(source).outer(2.0) == 9


def test_what_an_import_teaches_numba_later_is_known_to_the_next_kernel(module_of):
    module_of(SMALL).kernel(2.0, 3)
    source = """
    import operator
    from numba import extending, types
    Metres = NamedTuple("Metres", [("value", float)])

    @extending.overload(operator.pow)
    def power(a, b):
        if getattr(a, "instance_class", None) is Metres:
            return lambda a, b: a.value**b

    kernel = compiled(lambda x: Metres(x) ** 2)
    """
    assert module_of(source).kernel(3.0) == 9


def test_a_failure_is_remembered_with_its_cause(module_of, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(SlowCompileWarning):
        break_internals(patch, "build")
        module_of(SMALL).kernel(2.0, 3)
    with pytest.warns(SlowCompileWarning, match="no such attribute"):
        assert module_of(SMALL).kernel(2.0, 3) == 16


def test_a_faulty_kernel_gets_numbas_own_error(module_of):
    with pytest.raises(numba.TypingError, match="open"):
        module_of("@compiled\ndef kernel(x):\n    return open(x)").kernel(1)
    assert gc.isenabled()


@pytest.mark.parametrize("how", ["missing", "build", "load"])
def test_without_the_internals_it_compiles_caches_and_heals(module_of, monkeypatch, cache, how):
    if how == "load":
        module_of(SMALL).kernel(2.0, 3)
    break_internals(monkeypatch, how)

    def cache_hits():
        kernel = module_of(SMALL).kernel
        with pytest.warns(SlowCompileWarning, match=numba.__version__):
            assert kernel(2.0, 3) == 16
        return sum(kernel.stats.cache_hits.values())

    assert [cache_hits(), cache_hits()] == [0, 1]
    for file in cache.rglob("*.nb?"):
        file.write_bytes(b"")
    assert [cache_hits(), cache_hits()] == [0, 1]
    assert not numba.config.CACHE_DIR.startswith(str(cache))


@pytest.mark.parametrize("quick", [True, False])
def test_other_peoples_code_is_compiled_as_if_posevi_were_not_there(module_of, monkeypatch, quick):
    if not quick:
        break_internals(monkeypatch, "build")
    kind = np.uint64 if quick else np.int64  # for which nothing else has compiled ``**``
    with nullcontext() if quick else pytest.warns(SlowCompileWarning):
        module_of(SMALL).kernel(np.float32(2), kind(3))

    scope = {}
    exec("def power(x, n):\n    return max(x**n, x)", scope)
    theirs = numba.njit(error_model="numpy")(scope["power"])
    assert theirs(np.float32(2), kind(3)) == 8
    assert "reassoc" not in "".join(theirs.inspect_llvm().values())


def test_a_method_does_not_hide_a_field_of_anyones_named_tuple():
    program = (
        "import collections, numba, posevi\n"
        "View = collections.namedtuple('View', 'camera centre')\n"
        "assert numba.njit(lambda view: view.camera + view.centre)(View(1.0, 2)) == 3"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_jitclass_still_compiles():
    @jitclass([("x", numba.float64)])
    class Holder:
        def __init__(self, x):
            self.x = x

    assert Holder(1.0).x == 1


def test_the_notice_comes_once_and_only_when_compiling(module_of, caplog):
    module_of(SMALL).kernel(2.0, 3)
    module_of(SMALL).kernel(2, 3)
    assert caplog.messages == [NOTICE]


def test_the_notice_can_be_turned_off(module_of, caplog, monkeypatch):
    monkeypatch.setenv("POSEVI_QUIET", "1")
    module_of(SMALL).kernel(2.0, 3)
    assert caplog.messages == []


def test_processes_that_start_together_compile_once_and_say_so(module_of, tmp_path):
    module_of(SMALL)
    program = (
        "import sample; from posevi.runtime import numba_internals as internals\n"
        "build = internals.build\n"
        "internals.build = lambda *arguments: print('built') or build(*arguments)\n"
        "assert sample.kernel(2.0, 3) == 16"
    )
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    started = [
        subprocess.Popen([sys.executable, "-c", program], env=environment, **options) for _ in "ab"
    ]
    outs, errs = zip(*(process.communicate() for process in started), strict=True)
    assert [process.returncode for process in started] == [0, 0], errs
    assert "".join(outs) == "built\n"
    assert f"{NOTICE}\n" in errs
