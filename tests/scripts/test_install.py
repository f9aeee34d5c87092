"""What the installer asks of pip. `.ci/run` lets it install beside a real OpenCV."""

import ast
import re
import sys
import tomllib

import pytest

from scripts import install

PROJECT = tomllib.loads((install.ROOT / "pyproject.toml").read_text())["project"]


@pytest.fixture
def asked(monkeypatch):
    calls = []
    monkeypatch.setattr(install, "pip_install", lambda *arguments: calls.append(arguments))
    return calls


def name_of(requirement):
    return re.match(r"[\w-]+", requirement)[0].lower()


def test_beside_opencv_everything_else_is_installed(asked):
    install.main(["dev"])
    names = set(map(name_of, asked[0]))
    assert {"numba", "pycolmap", "pytest"} <= names
    assert not [name for name in names if "opencv" in name or name == "posevi"]
    assert asked[1] == ("--no-deps", str(install.ROOT))


def test_without_opencv_the_headless_one_comes_too(asked, monkeypatch):
    monkeypatch.setattr(install.importlib.util, "find_spec", lambda name: None)
    install.main([])
    assert list(asked[0]) == PROJECT["dependencies"]


@pytest.mark.parametrize(("version", "held"), [("1.26.4", True), ("2.1.0", False)])
def test_numpy_1_is_not_upgraded_from_under_opencv(asked, monkeypatch, version, held):
    monkeypatch.setattr(install.importlib.metadata, "version", lambda name: version)
    install.main([])
    assert ("numpy<2" in asked[0]) == held


def test_an_unknown_extra_installs_nothing(asked, capsys):
    with pytest.raises(SystemExit):
        install.main(["colamp"])
    assert "colmap" in capsys.readouterr().err and not asked


def test_every_library_that_the_package_imports_is_declared_with_a_lower_bound():
    imported = set()
    for source in (install.ROOT / "posevi").rglob("*.py"):
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    provider = {"PIL": "pillow", "cv2": "opencv-python-headless", "yaml": "pyyaml"}
    provider |= {"distributed": "dask", "llvmlite": "numba", "urllib3": "requests"}
    needed = {provider.get(name, name) for name in imported - {"posevi", *sys.stdlib_module_names}}
    declared = install.requirements(PROJECT, ["cluster", "colmap", "ros"])
    assert needed == {name_of(requirement) for requirement in declared if ">=" in requirement}
