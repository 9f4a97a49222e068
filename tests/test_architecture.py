"""docs/architecture.md tells the truth about the files, and about what a verdict rests on."""

import ast
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "bigswitch"
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
SOURCES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}


def imported_modules(path):
    """Imports inside functions count too."""
    for node in ast.walk(SOURCES[path]):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def trusted_core():
    waiting, core = [*PACKAGE.glob("checks/[!_]*.py"), PACKAGE / "linear" / "sampling.py"], set()
    while waiting:
        core.add(path := waiting.pop())
        files = {ROOT / (module.replace(".", "/") + ".py") for module in imported_modules(path)}
        waiting += files & SOURCES.keys() - core
    return core


def test_the_page_lists_the_trusted_core_which_has_no_optimiser():
    section = PAGE.partition("## The trusted core")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)/` \| (.*?) \|", section, re.MULTILINE)
    listed = {PACKAGE / folder / f"{name}.py" for folder, names in rows for name in re.findall(r"\w+", names)}
    assert listed == {path for path in trusted_core() if path.parent.name != "support"}
    assert not any("optimize" in module for path in trusted_core() for module in imported_modules(path))


def test_every_file_that_the_page_names_exists():
    existing = [path.as_posix() for path in [*SOURCES, *ROOT.glob("tests/**/*.py")]]
    named = re.findall(r"`([a-z_/]+\.py)`", PAGE)
    assert named and [name for name in named if not any(path.endswith(f"/{name}") for path in existing)] == []


def test_no_two_files_or_classes_share_a_name():
    names = [path.name for path in SOURCES if path.name != "__init__.py"]
    names += [node.name for tree in SOURCES.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(names).items() if count > 1] == []
