import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = {
    str(page.relative_to(ROOT)): page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", ROOT / "data/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


@pytest.fixture
def checkout_copy(tmp_path, monkeypatch):
    """Work in a scratch folder with the shipped part of data/, so that examples may write."""
    shutil.copytree(ROOT / "data/example", tmp_path / "data/example")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if "```python" in text])
def test_the_python_examples_run_and_their_assertions_hold(name, checkout_copy):
    source = "\n".join(re.findall(r"```python\n(.*?)```", PAGES[name], re.DOTALL))
    assert "assert " in source
    exec(compile(source, name, "exec"), {"__name__": "example"})


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    if not (anchor and target.exists()):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
    return anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-").lower() for text in headings]


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    links = re.findall(r"\]\((?!https?:)([^)]+)", PAGES[name])
    assert [link for link in links if not leads_somewhere(ROOT / name, link)] == []


def test_the_readme_lists_every_page():
    assert [
        name for name in PAGES if name.startswith("docs") and name not in PAGES["README.md"]
    ] == []
