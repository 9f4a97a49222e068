"""Make one small wrong change to a source file at a time, and print those that the tests do not notice.

    python tests/mutate.py bigswitch/checks/schedules.py tests/checks/test_schedule.py
    python tests/mutate.py bigswitch/search/judge.py --lines 20-40 -- tests/search/test_judge.py -k "not prior"

No file is changed. The tests are collected and run once; then each mutant is a fork, which runs the changed source in
the module's namespace. So the tests must make their objects when they run, not when they are imported. Kernels run as
plain Python. A mutant meets only the tests that reach its statement: first those that have caught others, and the quick
ones. With the output of a run in a file, `--again FILE` tries only its survivors. Needs `fork`.
"""

import argparse
import ast
import copy
import gc
import importlib
import inspect
import itertools
import math
import os
import resource
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from pathlib import Path

import pytest

OPERATORS = {
    ast.Lt: [ast.LtE, ast.Gt],
    ast.LtE: [ast.Lt, ast.GtE],
    ast.Gt: [ast.GtE, ast.Lt],
    ast.GtE: [ast.Gt, ast.LtE],
    ast.Eq: [ast.NotEq],
    ast.NotEq: [ast.Eq],
    ast.Is: [ast.IsNot],
    ast.IsNot: [ast.Is],
    ast.In: [ast.NotIn],
    ast.NotIn: [ast.In],
    ast.Add: [ast.Sub],
    ast.Sub: [ast.Add],
    ast.Mult: [ast.Div],
    ast.Div: [ast.Mult],
    ast.FloorDiv: [ast.Mult],
    ast.BitOr: [ast.BitAnd],
    ast.BitAnd: [ast.BitOr],
    ast.And: [ast.Or],
    ast.Or: [ast.And],
}
PAIRS = [("min", "max"), ("minimum", "maximum"), ("any", "all"), ("ceil", "floor"), ("shortest", "longest"), ("i", "j")]
PAIRS += [("low", "high"), ("source", "target"), ("sources", "targets"), ("before", "after"), ("earlier", "later")]
OPPOSITES = dict(PAIRS) | {second: first for first, second in PAIRS}
REMOVABLE_CALLS = {"abs", "sqrt", "nextafter", "reversed", "sorted"}
DIRECTIONS = {ast.Gt: 1, ast.LtE: 1, ast.Lt: -1, ast.GtE: -1}  # a limit moved by 1 this way gives a new test
PASSED = 255  # a child's exit status; any other is the place of the test that failed
MEMORY = 8 << 30  # of a mutant's address space


def altered(node, **fields):
    twin = copy.copy(node)
    vars(twin).update(fields)
    return twin


def variants(node):
    """The wrong things that could stand in the place of `node`."""
    match node:
        case ast.Constant(value=bool(flag)):
            yield ast.Constant(not flag)
        case ast.Constant(value=int(number)):
            yield from (ast.Constant(number + 1), ast.Constant(number - 1))
        case ast.Constant(value=float(number)):
            yield from map(ast.Constant, (0.0, number * 1.01, number / 100, number * 100) if number else (1.0,))
        case ast.Name(id=name, ctx=ast.Load()) if name in OPPOSITES:
            yield altered(node, id=OPPOSITES[name])
        case ast.Attribute(attr=name) if name in OPPOSITES:
            yield altered(node, attr=OPPOSITES[name])
        case ast.Attribute(attr="T") | ast.UnaryOp():
            yield node.value if isinstance(node, ast.Attribute) else node.operand
        case ast.Compare(ops=ops, comparators=[*others, limit]):
            for k, op in enumerate(ops):
                yield from (altered(node, ops=[*ops[:k], new(), *ops[k + 1 :]]) for new in OPERATORS[type(op)])
            if sign := DIRECTIONS.get(type(ops[-1])):
                shift = -sign * 1e-6 if isinstance(limit, ast.Constant) else sign
                yield altered(node, comparators=[*others, ast.BinOp(limit, ast.Add(), ast.Constant(shift))])
        case ast.BinOp(op=op, left=left, right=right):
            yield from (altered(node, op=new()) for new in OPERATORS.get(type(op), ()))
            yield from [altered(node, left=right, right=left)] if isinstance(op, ast.MatMult) else [left, right]
        case ast.BoolOp(op=op, values=values):
            yield altered(node, op=OPERATORS[type(op)][0]())
            for k in range(len(values)):
                rest = values[:k] + values[k + 1 :]
                yield altered(node, values=rest) if len(rest) > 1 else rest[0]
        case ast.IfExp():
            yield from (node.body, node.orelse)
        case ast.If():
            yield from (altered(node, test=ast.Constant(flag)) for flag in (True, False))
        case ast.For(iter=items):
            for code in ("list({})[:1]", "list({})[1:]", "list({})[:-1]", "list({})[::-1]"):
                yield altered(node, iter=ast.parse(code.format(ast.unparse(items)), mode="eval").body)
        case ast.Slice():
            yield from (altered(node, **{end: None}) for end in ("lower", "upper", "step") if getattr(node, end))
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[first, *_]) if name in REMOVABLE_CALLS:
            yield first
        case ast.AugAssign(op=op):
            yield from (altered(node, op=new()) for new in OPERATORS.get(type(op), ()))
            yield ast.Pass()
        case ast.Continue():
            yield ast.Break()
        case ast.Break() | ast.Expr(value=ast.Call()) | ast.Assign(targets=[ast.Subscript()]):
            yield ast.Pass()
        case ast.Assign(targets=[ast.Name(id=name)], value=value):
            if any(isinstance(part, ast.Name) and part.id == name for part in ast.walk(value)):
                yield ast.Pass()


def mutants(node):
    """Each change below `node`: what was there, what replaces it, and a copy of `node` with that change."""
    for name, value in ast.iter_fields(node):
        if name in ("annotation", "returns", "decorator_list"):
            continue
        for k, child in enumerate(value if isinstance(value, list) else [value]):
            if not isinstance(child, ast.AST) or isinstance(child, ast.JoinedStr | ast.Raise | ast.Assert):
                continue
            for old, new, changed in [*((child, new, new) for new in variants(child)), *mutants(child)]:
                field = [*value[:k], changed, *value[k + 1 :]] if isinstance(value, list) else changed
                yield old, new, altered(node, **{name: field})


def statement_lines(tree):
    """For each line in the body of a function, all lines of the innermost statement on it."""
    lines = {}
    for function in ast.walk(tree):
        for statement in function.body if isinstance(function, ast.FunctionDef) else ():
            for node in ast.walk(statement):
                if isinstance(node, ast.stmt):
                    span = range(node.lineno, node.end_lineno + 1)
                    lines |= dict.fromkeys(span, span)
    return lines


def imported_names(module):
    """Each namespace that has imported a name from `module`, with that name."""
    own = vars(module)
    spaces = [getattr(other, "__dict__", {}) for other in list(sys.modules.values()) if other is not module]
    return [
        (names, name)
        for names in spaces
        for name in own.keys() & names.keys()
        if names[name] is own[name] and not name.startswith("__")
    ]


class Mutator:
    """A pytest plugin that takes over the loop over the tests."""

    def __init__(self, arguments, scratch):
        self.source, self.lines, self.again = arguments.source, arguments.lines, arguments.again
        self.allowance, self.scratch = arguments.seconds, scratch
        self.seconds, self.kills, self.reached = {}, Counter(), defaultdict(set)
        self.place = None  # in a child, that of the running test

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call):
        """A child leaves before the report of its failure is written, which takes longer than most tests."""
        if self.place is not None and call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception):
            os._exit(min(self.place, PASSED - 1))

    def measure(self, test, following):
        """Run a test on the unchanged source, for its processor time and the lines that it reaches."""
        reached, file = self.reached[test], self.module.__file__

        def on_line(frame, event, argument):
            reached.add(frame.f_lineno)
            return on_line

        def on_call(frame, event, argument):
            return on_line if frame.f_code.co_filename == file else None

        began = time.process_time()
        threading.settrace(on_call)
        sys.settrace(on_call)
        test.ihook.pytest_runtest_protocol(item=test, nextitem=following)
        sys.settrace(None)
        threading.settrace(None)
        self.seconds[test] = time.process_time() - began

    def run(self, tree, tests):
        """In a child: run `tree` as the source of the module, and then the tests."""
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
        signal.setitimer(signal.ITIMER_PROF, 2)
        originals = {name: value for name, value in vars(self.module).items() if inspect.isfunction(value)}
        exec(compile(ast.fix_missing_locations(tree), self.module.__file__, "exec"), vars(self.module))
        for name, original in originals.items():  # a table in another module holds the original function itself
            original.__code__ = vars(self.module)[name].__code__
        for names, name in self.imported:
            names[name] = vars(self.module)[name]
        for self.place, test in enumerate(tests):
            signal.setitimer(signal.ITIMER_PROF, 1 + 5 * self.seconds[test])  # a busy machine must kill no mutant
            following = tests[self.place + 1] if self.place + 1 < len(tests) else None
            test.ihook.pytest_runtest_protocol(item=test, nextitem=following)

    def survives(self, tree, tests, line=None):
        tests = sorted(
            tests, key=lambda test: self.seconds[test] / (1 + 3 * self.kills[test] + 100 * self.kills[test, line])
        )
        if line:
            spent = itertools.accumulate((self.seconds[test] for test in tests), initial=0)
            tests = [test for test, before in zip(tests, spent, strict=False) if before < self.allowance]
        for folder in self.scratch.iterdir():
            shutil.rmtree(folder, ignore_errors=True)
        sys.stdout.flush()
        if not (child := os.fork()):
            status = 0
            try:
                self.plugins.unregister(name="terminalreporter")
                self.run(tree, tests)
                status = PASSED
            finally:
                os._exit(status)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status == -signal.SIGPROF:
            print(f"a mutant of line {line} ran out of time, and counts as killed")
        elif 0 <= status < PASSED:
            self.kills.update([tests[status], (tests[status], line)])
        return status == PASSED

    def chosen(self, tree):
        for old, new, changed in mutants(tree):
            name = f"{self.source}:{old.lineno}:{old.col_offset}: {brief(old)}  ->  {brief(new)}"
            if (not self.lines or old.lineno in self.lines) and (not self.again or name in self.again):
                yield name, old.lineno, changed

    def pytest_runtestloop(self, session):
        self.module = importlib.import_module(".".join(self.source.with_suffix("").parts))
        self.plugins = session.config.pluginmanager
        tree, tests, began = ast.parse(self.source.read_text()), session.items, time.monotonic()
        for test, following in zip(tests, [*tests[1:], None], strict=False):
            self.measure(test, following)
        if session.testsfailed or not tests:
            raise session.Failed("the tests must pass first")
        self.imported, statements = imported_names(self.module), statement_lines(tree)
        chosen, tests = list(self.chosen(tree)), [test for test in tests if self.reached[test]]
        gc.freeze()  # or each child's collector would copy all pages
        if not tests or not self.survives(tree, tests):
            raise session.Failed("the tests do not reach the source, or fail once it is run again unchanged")
        print(f"\n{len(chosen)} mutants of {self.module.__file__}")
        survivors = 0
        for name, line, changed in chosen:
            near = [test for test in tests if line not in statements or self.reached[test] & {*statements[line]}]
            if not near or self.survives(changed, near, line):
                survivors += 1
                print(name)
        print(f"{len(chosen) - survivors} killed, {survivors} survived, in {time.monotonic() - began:.0f} s")
        session.testsfailed = survivors
        return True


def brief(node):
    return ast.unparse(node).splitlines()[0][:100] if ast.unparse(node) else ":"


def line_numbers(text):
    spans = [span.split("-") for span in text.split(",")]
    return {number for span in spans for number in range(int(span[0]), int(span[-1]) + 1)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", type=Path, help="relative to the top of the checkout, which is the current folder")
    parser.add_argument("--lines", type=line_numbers, help="such as 10-40,52")
    parser.add_argument("--again", type=lambda path: Path(path).read_text().splitlines(), help="an earlier output")
    parser.add_argument("--seconds", type=float, default=math.inf, help="of tests for a mutant, in a quick first run")
    parser.add_argument("tests", nargs="+", help="arguments for pytest")
    arguments = parser.parse_args()
    os.environ.update(NUMBA_DISABLE_JIT="1", OPENBLAS_NUM_THREADS="1")
    sys.path.insert(0, str(Path.cwd()))
    with tempfile.TemporaryDirectory() as scratch:
        options = ["-q", "--tb=line", "--disable-warnings", "-p", "no:cacheprovider", "--basetemp", scratch]
        return pytest.main([*options, *arguments.tests], [Mutator(arguments, Path(scratch))])


if __name__ == "__main__":
    sys.exit(main())
