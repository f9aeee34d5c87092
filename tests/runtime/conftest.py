import importlib.util
import sys
import textwrap

import pytest

from posevi.runtime import compiling


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache, and a process that has not yet said that it compiles."""
    monkeypatch.setenv("POSEVI_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("POSEVI_QUIET", raising=False)
    compiling._announce.cache_clear()
    return tmp_path / "cache"


@pytest.fixture
def module_of(tmp_path, monkeypatch):
    """Import source afresh, as a new process would, with posevi's decorators at hand."""

    def imported(source, name="sample", folder="."):
        path = tmp_path / folder / f"{name}.py"
        path.parent.mkdir(exist_ok=True)
        text = (
            "from typing import NamedTuple\nimport numpy as np\n"
            "from posevi.runtime.compiling import compiled, inlined, jitable\n"
            "from posevi.runtime.unrolling import unrolled\n"
        ) + textwrap.dedent(source)
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
        module = importlib.util.module_from_spec(importlib.util.spec_from_file_location(name, path))
        monkeypatch.setitem(sys.modules, name, module)
        exec(compile(text, path, "exec"), vars(module))
        return module

    return imported
