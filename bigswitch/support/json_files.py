"""JSON files, which are read strictly, and written so that a person can read them too."""

import json
import re
from collections.abc import Mapping
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import MAX_JSON_DEPTH
from bigswitch.support.safe_writing import HDF5_SIGNATURE, PathLike, replacing


def load_json(path: PathLike) -> Any:
    """Read a JSON file in UTF-8, UTF-16 or UTF-32, with or without a byte order mark.

    Repeated keys and very deep nesting are refused.
    """
    text = _read_json_text(path)
    if _nesting_depth(text) > MAX_JSON_DEPTH:
        raise InputError(f"{path}: its JSON nesting is deeper than the limit of {MAX_JSON_DEPTH}")
    try:
        return json.loads(text, object_pairs_hook=_dict_of_unique_keys)
    except json.JSONDecodeError as fault:
        raise InputError(f"{path}, line {fault.lineno}: this is not valid JSON: {fault.msg}") from None
    except ValueError as fault:
        raise InputError(f"{path}: this is not valid JSON: {fault}") from None


def dump_json(content: Mapping[str, Any]) -> str:
    """Format `content` as JSON with one key a line, so that the verdict stays readable above a long cycle."""

    def as_python_number(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        raise InputError(f"the mode {quoted(value)} cannot be written as JSON; use numbers, strings or tuples of them")

    encode = json.JSONEncoder(default=as_python_number, allow_nan=False).encode
    lines = [f'"{key}": {encode(value)}' for key, value in content.items()]
    return "{" + ",\n ".join(lines) + "}\n"


def save_json(path: PathLike, content: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        file.write(dump_json(content).encode())


def _read_json_text(path: PathLike) -> str:
    try:
        with Path(path).open("rb") as file:
            if file.peek(8).startswith(HDF5_SIGNATURE):
                raise InputError(f"{path} is a store or another HDF5 file, where JSON is expected")
            data = file.read()
        return data.decode(json.detect_encoding(data))
    except OSError as fault:
        raise InputError(f"{path}: {fault.strerror}") from None
    except UnicodeError as fault:
        line = data[: getattr(fault, "start", 0)].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: this is not JSON in UTF-8 or UTF-16; save it as UTF-8") from None


def _nesting_depth(text: str) -> int:
    """Measure how deeply brackets nest. Unlike the JSON parser, this cannot overflow the stack."""
    outside_strings = re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text)
    brackets = re.findall(r"[][{}]", outside_strings)
    return max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0)


def _dict_of_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        raise ValueError("a key is given twice")
    return content
