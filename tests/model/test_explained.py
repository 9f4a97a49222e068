"""Results explain themselves as the commands do, and so does `--help`."""

import html
import pickle
import shlex
from xml.etree import ElementTree

import numpy as np
import pytest
import typer
from matplotlib.figure import Figure
from typer.testing import CliRunner

import bigswitch as bs
from bigswitch.cli.app import EXAMPLES, app
from bigswitch.search.methods import METHODS

NAMES = ["<b>on</b>", "$off$ & out"]
COMMANDS = typer.main.get_command(app).commands


@pytest.fixture
def answers(tmp_path):
    """Their store is closed by the time that they are looked at."""
    bs.build(tmp_path / "s.h5", matrices=[np.diag([0.5, 0.9]), np.diag([0.9, 0.5])], modes=NAMES, dwell=(1, 3))
    with bs.open(tmp_path / "s.h5") as graph:
        result = bs.design(graph, seed=1)
        result.save(tmp_path / "r.json")
        return {"design": result, "verify": bs.verify(graph, result), "analyze": bs.analyze(graph)}


def test_print_gives_the_words_of_the_command(answers, tmp_path):
    arguments = {"design": ["--seed", "1"], "verify": [str(tmp_path / "r.json")], "analyze": []}
    for command, answer in answers.items():
        printed = CliRunner().invoke(app, [command, str(tmp_path / "s.h5"), *arguments[command]]).stdout
        untimed = [[line for line in text.splitlines() if "method" not in line] for text in (printed, str(answer))]
        assert untimed[0] == untimed[1] and len(untimed[0]) > 2


def test_names_stay_text_in_a_notebook(answers):
    for answer in (answers["design"], answers["analyze"]):
        table = ElementTree.fromstring(answer._repr_html_())
        assert {element.tag for element in table.iter()} == {"table", "tr", "th", "td"}
        assert html.escape(NAMES[0]) in answer._repr_html_() and NAMES[1] in "".join(table.itertext())


def test_each_draws_a_figure_even_after_its_store_was_closed(answers):
    for answer in answers.values():
        figure = answer.plot()
        assert isinstance(figure, Figure) and len(figure.axes) > 1
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_result_about_functions_can_be_pickled_with_its_words():
    graph = bs.ImplicitGraph(
        successors=lambda i: [1 - i], mode_weight=lambda i: -1, switch_weight=lambda i, j: 0, start=0, dwell=(1, 2)
    )
    result = bs.design(graph, seed=1)
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result and str(copy) == str(result) and str(copy).startswith("Certified")
    with pytest.raises(bs.InputError, match="without its graph"):
        copy.plot()


def test_the_best_cycle_and_its_mean_come_first_on_plain_costs():
    result = bs.design(bs.system(switches=[("a", "b", 300), ("b", "a", 460)]), "optimal")
    verdict, cycle, *_ = str(result).splitlines()
    assert result.status == "none" and "best cycle has a mean of 380" in verdict and "a (1) -> b (1)" in cycle


def test_no_summary_is_cut_off_and_each_method_has_a_line():
    assert "..." not in CliRunner().invoke(app, ["--help"]).stdout.partition("Commands:")[2]
    lines = CliRunner().invoke(app, ["design", "--help"]).stdout.partition("Methods:")[2].splitlines()
    assert {"auto", *METHODS} <= {line.split()[0] for line in lines if line.strip()}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_an_example_that_parses(name):
    assert f"bigswitch {name} {EXAMPLES[name]}" in CliRunner().invoke(app, [name, "--help"]).stdout
    assert COMMANDS[name].make_context(name, shlex.split(EXAMPLES[name])).params
