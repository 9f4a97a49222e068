"""The arguments `dwell`, `at_most`, `at_least` and `automaton`: checked, and put on a graph."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

from bigswitch.model.graph import Graph
from bigswitch.model.rules import Automaton, Rules, Window
from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import MAX_DWELL, dwell_range, whole

AnyGraph = TypeVar("AnyGraph", bound=Graph)
Find = Callable[[Sequence[Hashable]], list[Any]]
Windows = Iterable[Sequence[Any]]
"""Each is (modes, x, k), where `modes` is an id, or a list or set of ids."""


def restricted(
    graph: AnyGraph,
    *,
    dwell: Sequence[float] | None = None,
    at_most: Windows | None = None,
    at_least: Windows | None = None,
    automaton: Any = None,
) -> AnyGraph:
    """The graph in which each argument that is not None stands in for its own of that kind."""
    graph = graph.with_dwell(None if dwell is None else dwell_range(dwell))
    return graph.with_rules(given_rules(graph.find, graph.rules, at_most, at_least, automaton))


def given_rules(find: Find, stored: Rules, at_most: Windows | None, at_least: Windows | None, automaton: Any) -> Rules:
    windows: list[Window] = []
    for given, is_least in ((at_most, False), (at_least, True)):
        if given is None:
            windows += [window for window in stored.windows if window.at_least == is_least]
        else:
            windows += _windows(given, is_least, find)
    return Rules(tuple(windows), stored.automaton if automaton is None else _automaton(automaton, find))


def described(graph: Graph) -> dict[str, Any] | None:
    """A graph's rules in the user's ids, as JSON holds them; None if it has none."""
    if not graph.rules:
        return None
    rules: dict[str, Any] = {"at_most": [], "at_least": [], "automaton": None}
    for window in graph.rules.windows:
        ids = sorted(graph.labels(list(window.modes)), key=str)
        rules["at_least" if window.at_least else "at_most"].append([ids, window.count, window.length])
    if automaton := graph.rules.automaton:
        rules["automaton"] = {"states": automaton.states, "rows": len(automaton.modes)}
    return rules


def described_if_given(graph: Graph, *arguments: Any) -> dict[str, Any] | None:
    """For a result: all rules that held, if any of these arguments stood in for the graph's own."""
    if all(argument is None for argument in arguments):
        return None
    return described(graph) or {"at_most": [], "at_least": [], "automaton": None}


def refuse_prior(rules: Rules, endless: bool) -> None:
    """A prior's bound is about a cycle of distinct modes, each at its longest dwell."""
    if rules:
        cause = "they cut stays short and repeat modes, so its bound would not hold"
        raise InputError(f"a prior cannot be used with rules: {cause}; design from the weights")
    if endless:
        cause = "it describes the gain of a longest stay, and there is none"
        raise InputError(f"a prior cannot be used with a dwell of inf: {cause}; give a finite --dwell")


def _windows(given: Windows, at_least: bool, find: Find) -> list[Window]:
    flag = "--at-least" if at_least else "--at-most"
    try:
        triples = [(modes, count, length) for modes, count, length in given]
    except (TypeError, ValueError):
        wanted = 'a list of (modes, x, k), such as [("miss", 3, 10)]'
        raise InputError(f"{flag} takes {wanted}, not {quoted(given)}") from None
    windows = []
    for modes, count, length in triples:
        x = whole(count, f"X in {flag}", 0)
        k = whole(length, f"K in {flag}", 1, MAX_DWELL)
        if x > k:
            raise InputError(f"{flag} MODES X K counts X of any K steps, but X = {x:,} is above K = {k:,}")
        windows.append(Window(_modes(modes, flag, find), x, k, at_least))
    return windows


def _modes(given: Any, flag: str, find: Find) -> frozenset[Any]:
    """An id wins over its reading as several, be it text with commas or a tuple."""
    if hasattr(given, "tolist"):
        given = given.tolist()
    could_be_several = isinstance(given, tuple) or (isinstance(given, str) and "," in given)
    if could_be_several and find([object()])[0] is not None:  # functions cannot say which modes exist
        raise InputError(f"{flag}: {quoted(given)} could be one mode or several; give a list, [mode] or [one, other]")
    is_one = isinstance(given, Hashable) and not isinstance(given, frozenset | range)
    if is_one and (mode := find([given])[0]) is not None:
        return frozenset([mode])
    if isinstance(given, str):
        ids = [part if find([part])[0] is not None else part.strip() for part in given.split(",")]
    else:
        ids = list(given) if isinstance(given, Iterable) else [given]
    if not ids:
        raise InputError(f"{flag} names no mode")
    modes = find(ids)
    if None in modes:
        raise InputError(f"{flag}: there is no mode {quoted(ids[modes.index(None)])}")
    return frozenset(modes)


def _automaton(source: Any, find: Find) -> Automaton:
    from bigswitch.ingest.automaton import read_automaton  # Arrow is slow to import

    return read_automaton(source, find)
