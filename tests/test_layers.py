import re
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "posevi"
LAYERS = [
    "runtime",
    "geometry",
    "optim",
    "estimation",
    "pnp",
    "bundle",
    "formats",
    "datasets",
    "vision",
    "tracking",
    "mapping",
    "locating",
    "odometry",
    "evaluation",
    "render",
    "cli",
]
SOLVERS = {"optim", "estimation", "pnp", "bundle"}
STRANGERS = {
    "tracking": {"datasets"},
    "mapping": {"formats", "datasets"},
    "formats": SOLVERS,
    "datasets": SOLVERS,
    "vision": {*SOLVERS, "formats", "datasets"},
}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    source = "".join(file.read_text(encoding="utf-8") for file in (PACKAGE / layer).rglob("*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) posevi\.(\w+)", source, re.MULTILINE))
    forbidden = {*LAYERS[LAYERS.index(layer) + 1 :], *STRANGERS.get(layer, ())}
    assert imported & forbidden == set()


def test_the_solver_needs_neither_opencv_nor_the_slow_imports():
    slow = {"cv2", "matplotlib", "pykitti", "scipy.optimize", "scipy.spatial"}
    code = f"import sys, posevi.compat; print(sorted({slow} & set(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", code], cwd=PACKAGE.parent, capture_output=True)
    assert done.stdout.strip() == b"[]", done.stderr


def test_every_public_name_and_subpackage_loads_on_use():
    code = "import posevi; posevi.optim.minimize, posevi.pnp.Status; from posevi import *"
    done = subprocess.run([sys.executable, "-c", code], cwd=PACKAGE.parent, capture_output=True)
    assert done.returncode == 0, done.stderr
