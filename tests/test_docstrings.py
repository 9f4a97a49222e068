"""`help()` is enough: every public function, class and method has full numpydoc, and its examples run."""

import dataclasses
import doctest
import inspect
import io
import subprocess
import sys

import pytest
from numpydoc.docscrape import NumpyDocString

import bigswitch as bs
from bigswitch import plots
from bigswitch.experiment import experiment


def public_objects():
    """The public functions and classes by name, and the public methods of those classes, inherited ones too."""
    found = {name: getattr(bs, name) for name in bs.__all__}
    found |= {f"plots.{name}": getattr(plots, name) for name in plots.__all__}
    found["experiment.experiment"] = experiment
    for class_name in [name for name, thing in found.items() if inspect.isclass(thing)]:
        for name, member in inspect.getmembers(found[class_name], inspect.isroutine):
            is_public = not name.startswith("_") or name == "__call__"
            if is_public and (getattr(member, "__module__", None) or "").startswith("bigswitch"):
                found[f"{class_name}.{name}"] = member
    return found


PUBLIC = public_objects()


def parsed(name):
    """A docstring that is only inherited does not count: it is about something else."""
    return NumpyDocString(inspect.cleandoc(PUBLIC[name].__doc__ or ""))


def described(name, *sections):
    """The names that have a description in these sections. One entry may describe several."""
    entries = [entry for section in sections for entry in parsed(name)[section] if entry.desc]
    return {word.strip(" *") for entry in entries for word in entry.name.split(",")}


def parameters(thing):
    try:
        names = inspect.signature(thing).parameters
    except ValueError:  # a class with a built-in constructor
        return set()
    return {name for name in names if name != "self" and not name.startswith("_")}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_and_field_is_described(name):
    thing = PUBLIC[name]
    if dataclasses.is_dataclass(thing):
        fields = {field.name for field in dataclasses.fields(thing) if not field.name.startswith("_")}
        assert not (fields | parameters(thing)) - described(name, "Parameters", "Attributes")
    else:
        assert described(name, "Parameters", "Other Parameters") == parameters(thing)


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if not inspect.isclass(thing)])
def test_what_is_returned_is_described(name):
    returns_something = inspect.signature(PUBLIC[name]).return_annotation not in (None, "None")
    assert bool(parsed(name)["Returns"] or parsed(name)["Yields"]) == returns_something


@pytest.mark.parametrize("name", ["bigswitch", *PUBLIC])
def test_there_is_an_example_and_it_runs(name, tmp_path, monkeypatch):
    """Each example runs in an empty folder and an empty namespace, as it would for someone who copies it."""
    monkeypatch.chdir(tmp_path)
    docstring = inspect.cleandoc(PUBLIC.get(name, bs).__doc__ or "")
    assert any(">>>" in line for line in NumpyDocString(docstring)["Examples"])
    examples = doctest.DocTestParser().get_doctest(docstring, {}, name, None, None)
    failures = io.StringIO()
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(examples, out=failures.write).failed, failures.getvalue()


def test_build_and_system_load_where_python_drops_docstrings():
    subprocess.run([sys.executable, "-B", "-OO", "-c", "from bigswitch import build, system"], check=True)
