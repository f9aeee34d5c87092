import json
import subprocess
import sys
from pathlib import Path

from posevi.cli import compile as command

# In a process of its own, where no other test has called a kernel.
AUDIT = """
import importlib, json, pkgutil, sys
import posevi
from posevi.cli import app, compile
from posevi.runtime.compiling import KERNELS

def compiled():
    return {f"{k.__module__}.{k.__name__}{types}" for k in KERNELS for types in k.signatures}

for warm_up in compile.WARM_UPS.values():
    pkgutil.resolve_name(warm_up)()
for module in pkgutil.walk_packages(posevi.__path__, "posevi."):
    importlib.import_module(module.name)
missed, warm = [f"{k.__module__}.{k.__name__}" for k in KERNELS if not k.signatures], compiled()
statuses = [app.main(line.split()) for line in sys.argv[1:]]
print(json.dumps([missed, sorted(compiled() - warm), statuses]))
"""


def test_it_reaches_every_kernel_with_the_types_of_real_use(tmp_path):
    root = Path(__file__).parents[2]
    (tmp_path / "example").symlink_to(root / "data/example")
    lines = [
        "estimate --frame 10",
        "estimate --frame 10 --depth lidar --features orb --solver lgvi --loss huber",
        "solve example/points.csv --camera example/camera.yaml",
        "locate example/tags.jpg --camera example/camera.yaml --target example/layout.yaml",
        "locate example/board.jpg --target charuco:7x5:0.04:0.03:5x5_100",
        "odometry --frames 9:12 --out run",
    ]
    done = subprocess.run(
        [sys.executable, "-c", AUDIT, *lines], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout.splitlines()[-1]) == [[], [], [0] * len(lines)]


def test_it_names_the_cache_and_warns_if_that_is_not_the_one_asked_for(cli, monkeypatch, tmp_path):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("POSEVI_CACHE", str(tmp_path / "a file"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(command, "WARM_UPS", {})
    done = cli("compile", "--json")
    assert json.loads(done.out)["cache"] == str(tmp_path / "posevi")
    assert "a file cannot be written" in done.err
