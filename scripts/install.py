"""Install posevi for this Python, and leave the OpenCV that it already has alone.

python scripts/install.py [EXTRA ...]

Every OpenCV package writes the same folder, cv2, so a plain `pip install .` would overwrite yours
with the headless build. Without an OpenCV, this does what `pip install .` does.
"""

import argparse
import importlib.metadata
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def requirements(project: dict, extras: list[str]) -> list[str]:
    """Those of the project and its extras, which may name each other."""
    wanted, waiting = list(project["dependencies"]), list(extras)
    while waiting:
        for requirement in project["optional-dependencies"][waiting.pop()]:
            if named := re.fullmatch(r"posevi\[(.*)\]", requirement):
                waiting += named[1].split(",")
            else:
                wanted.append(requirement)
    return wanted


def beside_opencv(wanted: list[str]) -> list[str]:
    """Less OpenCV. NumPy 1 stays NumPy 1, since a cv2 built for it cannot load a later one."""
    kept = [requirement for requirement in wanted if not requirement.startswith("opencv")]
    if importlib.util.find_spec("numpy") and importlib.metadata.version("numpy").startswith("1."):
        kept.append("numpy<2")
    return kept


def pip_install(*arguments: str) -> None:
    if status := subprocess.run([sys.executable, "-m", "pip", "install", *arguments]).returncode:
        sys.exit(status)


def main(arguments: list[str] | None = None) -> None:
    try:
        import tomllib
    except ImportError:
        sys.exit("posevi needs Python 3.11 or newer.")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    offered = ", ".join(project["optional-dependencies"])
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("extras", nargs="*", metavar="EXTRA", help=f"any of {offered}")
    extras = parser.parse_args(arguments).extras
    if unknown := set(extras) - set(project["optional-dependencies"]):
        parser.error(f"there is no extra {min(unknown)}. Choose among {offered}.")

    wanted = requirements(project, extras)
    if opencv := importlib.util.find_spec("cv2"):
        print(f"Keeping your OpenCV, {opencv.origin}", flush=True)
        wanted = beside_opencv(wanted)
    pip_install(*wanted)
    pip_install("--no-deps", str(ROOT))


if __name__ == "__main__":
    main()
