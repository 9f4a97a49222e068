"""The examples in the manual and in docstrings run, and the manual's links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    ("page", "language"),
    [
        pytest.param(page, kind, id=f"{page.stem}-{kind}")
        for page in PAGES
        for kind in ("python", "sh")
        if blocks(page, kind)
    ],
)
def test_the_examples_of_a_page_run(page, language, tmp_path):
    if language == "sh" and os.name != "posix":
        pytest.skip("the examples are for a POSIX shell")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    command = [sys.executable, "-c"] if language == "python" else ["bash", "-ec"]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = "\n".join(blocks(page, language))
    done = subprocess.run([*command, script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    if page.stem in ("README", "tutorial") and language == "python":
        assert set("".join(blocks(page, "text")).splitlines()) <= set(done.stdout.splitlines())
    if page.stem == "tutorial":
        made = {"run.png"} if language == "python" else {"schedule.svg", "signal.csv", "run.csv", "gearbox.h5"}
        assert made <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
