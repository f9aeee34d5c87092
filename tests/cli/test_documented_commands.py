import re
import shlex
import shutil
from pathlib import Path

import pytest

from posevi.cli.app import COMMANDS

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/reference/commands.md").read_text(encoding="utf-8")
GUIDE = (ROOT / "docs/guides/kitti.md").read_text(encoding="utf-8")
EXAMPLES = "".join(re.findall(r"```sh\n(.*?)```", PAGE + GUIDE, re.DOTALL)).splitlines()


@pytest.mark.parametrize("line", EXAMPLES)
def test_an_example_runs(cli, tmp_path, line):
    shutil.copytree(ROOT / "data/example", tmp_path / "data/example")
    program, *arguments = shlex.split(line)
    done = cli(*arguments)
    assert (program, done.status) == ("posevi", 0), done.err


def test_every_command_is_listed():
    assert [name for name in COMMANDS if not re.search(rf"^\| \[?`{name}`", PAGE, re.M)] == []


def test_every_key_of_estimates_json_is_documented(cli):
    keys = re.findall(r'^  "(\w+)":', cli("estimate", "--frame", 10, "--json").out, re.MULTILINE)
    assert "cam_from_ref" in keys
    assert [key for key in keys if f"`{key}`" not in PAGE] == []
