import itertools
import os
import time
from dataclasses import replace

import pytest
from numba.core.bytecode import FunctionIdentity

from posevi.errors import InputError
from posevi.runtime import kernel_cache, numba_internals
from posevi.runtime.kernel_cache import STALE_S, Entry

SOURCE = "@compiled\ndef kernel(x):\n    return x + 1"
ENTRY = Entry("toolchain", "kernel", "code", "types")


@pytest.fixture
def builds(cache, monkeypatch):
    """The names of the kernels that had to be compiled."""
    names, build = [], numba_internals.build

    def counted(kernel, *arguments):
        names.append(kernel.__name__)
        return build(kernel, *arguments)

    monkeypatch.setattr(numba_internals, "build", counted)
    return names


def age(path):
    os.utime(path, (time.time() - STALE_S - 60,) * 2)


def test_a_kernel_is_compiled_once_wherever_its_source_lies(module_of, builds):
    assert module_of(SOURCE).kernel(1) == module_of(SOURCE, folder="moved").kernel(1) == 2
    assert len(builds) == 1


def test_another_processor_gets_code_of_its_own(module_of, builds, monkeypatch):
    module_of(SOURCE).kernel(1)
    monkeypatch.setattr(numba_internals, "processor", lambda: ("another",))
    module_of(SOURCE).kernel(1)
    assert len(builds) == 2


def test_a_named_tuple_whose_fields_changed_is_another_type(module_of, cache):
    source = "Pair = NamedTuple('Pair', [(n, int) for n in 'ab'])\nkernel = compiled(lambda p: p.a)"
    for fields, a in (("ab", 1), ("ba", 2)):
        module = module_of(source.replace("'ab'", repr(fields)))
        assert module.kernel(module.Pair(1, 2)) == a


def test_closures_that_different_processes_compiled_stay_apart(module_of, cache, monkeypatch):
    make = module_of("def make(n):\n    return compiled(lambda x: x + n)").make
    for n in (1, 2, 1, 2):
        # Each process counts its functions from the same number, which goes into their symbols.
        monkeypatch.setattr(FunctionIdentity, "_unique_ids", itertools.count(10**6))
        assert make(n)(10) == 10 + n


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:1000], lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]],
    ids=["emptied", "cut", "one bit"],
)
def test_a_damaged_file_heals(module_of, builds, cache, damage):
    module_of(SOURCE).kernel(1)
    (file,) = (path for path in cache.rglob("*") if path.is_file())
    file.write_bytes(damage(file.read_bytes()))
    assert [module_of(SOURCE).kernel(1) for _ in range(2)] == [2, 2]
    assert len(builds) == 2


def test_a_read_only_cache_is_read_and_what_it_lacks_is_compiled(module_of, builds, monkeypatch):
    def nowhere(name):
        raise InputError("No writable cache folder.")

    module_of(SOURCE).kernel(1)
    monkeypatch.setattr(kernel_cache, "cache_folder", nowhere)
    kernel = module_of(SOURCE).kernel
    assert (kernel(1), len(builds), kernel(0.5), len(builds)) == (2, 1, 1.5, 2)


def test_only_other_versions_that_are_long_unused_are_pruned(cache):
    stale = [replace(ENTRY, toolchain="old"), replace(ENTRY, code="old")]
    current = [replace(ENTRY, name="other"), replace(ENTRY, types="other")]
    in_use = [replace(ENTRY, toolchain="used"), replace(ENTRY, code="used")]
    for entry in (*stale, *current, *in_use):
        entry.write(b"code")
    released = cache / "kernels/pnp-0123/pnp_4567/entry.nbi"
    released.parent.mkdir(parents=True)
    released.touch()
    for path in cache.rglob("*"):
        age(path)
    for entry in in_use:
        entry.read()

    ENTRY.write(b"code")
    assert not released.parents[1].exists()
    assert [entry.read() for entry in stale] == [None, None]
    assert all(entry.read() == b"code" for entry in (ENTRY, *current, *in_use))
