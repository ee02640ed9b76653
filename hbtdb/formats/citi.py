"""CITIfile: declared variables and data arrays, the last variable varying fastest."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hbtdb.errors import InputError, NotAMeasurementError
from hbtdb.formats.limits import MOST_FREQUENCIES, check_blocks
from hbtdb.formats.reading import Reading, ReadOptions, to_complex
from hbtdb.formats.stated_bias import from_comments
from hbtdb.formats.text import Line, number, number_rows, number_table, numbered_lines
from hbtdb.formats.variables import network_block
from hbtdb.rf.convert import Array

_FORMS = {"RI": "RI", "MAGANGLE": "MA", "MA": "MA", "DBANGLE": "DB", "DB": "DB", "MAG": "real"}


@dataclass
class _Package:
    line: int
    variables: list[tuple[str, int]] = field(default_factory=list)
    lists: list[Array] = field(default_factory=list)
    declared: list[tuple[str, str]] = field(default_factory=list)
    arrays: list[tuple[int, list[Line]]] = field(default_factory=list)
    constants: dict[str, str] = field(default_factory=dict)


def recognises(start: str) -> bool:
    return bool(re.search(r"^[ \t]*CITIFILE\b", start, re.IGNORECASE | re.MULTILINE))


def read(text: str, name: str, options: ReadOptions) -> Reading:
    reading = Reading("CITI")
    for package in _packages(text, reading):
        _unpack(package, reading, options)
    stated = from_comments(reading.header, reading, options)
    for block in reading.blocks:
        block.bias = stated | block.bias
    return reading


def _until(lines: Iterator[Line], end: str, begun: int) -> list[Line]:
    body: list[Line] = []
    for line, content in lines:
        if content.upper() == end:
            if not body:
                raise InputError("this list is empty", begun)
            return body
        if content[0] not in "!#":
            body.append((line, content))
    raise InputError(f"{end} is missing; the file seems cut short", begun)


def _count(word: str, line: int) -> int:
    count = number(word, line)
    if not 1 <= count <= MOST_FREQUENCIES or count % 1:
        raise InputError(f"{word} is not a number of points from 1 to the limit of {MOST_FREQUENCIES:,}", line)
    return int(count)


def _segments(body: list[Line]) -> Array:
    parts, total = [], 0
    for line, content in body:
        words = content.split()
        if len(words) != 4 or words[0].upper() != "SEG":
            raise InputError("expected SEG start stop points", line)
        total = _count(str(total + _count(words[3], line)), line)
        parts.append(np.linspace(number(words[1], line), number(words[2], line), _count(words[3], line)))
    return np.concatenate(parts)


def _packages(text: str, reading: Reading) -> list[_Package]:
    packages: list[_Package] = []
    lines = numbered_lines(text)
    for line, content in lines:
        word, *rest = content.split()
        word = word.upper()
        if word == "CITIFILE":
            packages.append(_Package(line))
        elif content[0] in "!#" or word in ("COMMENT", "NAME") or not packages:
            reading.header += content + "\n"
        elif word == "VAR" and len(rest) == 3:
            packages[-1].variables.append((rest[0], _count(rest[2], line)))
        elif word == "DATA" and len(rest) > 1 and rest[-1].upper() in _FORMS:
            packages[-1].declared.append(("".join(rest[:-1]), _FORMS[rest[-1].upper()]))
        elif word == "CONSTANT" and rest:
            if rest[0].upper() != "TIME":
                packages[-1].constants[rest[0]] = " ".join(rest[1:])
        elif word == "SEG_LIST_BEGIN":
            packages[-1].lists.append(_segments(_until(lines, "SEG_LIST_END", line)))
        elif word == "VAR_LIST_BEGIN":
            packages[-1].lists.append(
                np.array([number(value, at) for at, value in _until(lines, "VAR_LIST_END", line)])
            )
        elif word == "BEGIN":
            packages[-1].arrays.append((line, _until(lines, "END", line)))
        else:
            raise InputError(f"'{content[:40]}' is not understood", line)
    return packages


def _unpack(package: _Package, reading: Reading, options: ReadOptions) -> None:
    names, shape = [name for name, _ in package.variables], [count for _, count in package.variables]
    if not package.declared or len(package.arrays) != len(package.declared):
        raise InputError(
            f"{len(package.declared)} data arrays are declared but {len(package.arrays)} follow; "
            "the file seems cut short",
            package.line,
        )
    if [values.size for values in package.lists] != shape or len(shape) > 20:
        raise InputError("the lists of values do not match the VAR lines", package.line)
    axis = next((i for i, name in enumerate(names) if name.lower().startswith("freq")), None)
    if axis is None:
        raise NotAMeasurementError("it has no variable named freq")
    columns = {}
    for (name, form), (line, body) in zip(package.declared, package.arrays, strict=True):
        table = number_table(body, number_rows(body), 1 if form == "real" else 2)
        if len(table) != math.prod(shape):
            raise InputError(f"{len(table)} values of {name} where {math.prod(shape)} are expected", line)
        if form == "real" and "[" in name:
            raise InputError(f"{name} has no phase; save it as RI, MAGANGLE or DBANGLE", line)
        values = table[:, 0] if form == "real" else to_complex(table[:, 0], table[:, 1], form)
        columns[name] = np.moveaxis(values.reshape(shape), axis, -1)
    outer = [i for i in range(len(names)) if i != axis]
    check_blocks(len(reading.blocks) + math.prod(shape) // shape[axis])
    for index in np.ndindex(*(shape[i] for i in outer)):
        variables = {names[i]: f"{package.lists[i][k]:.12g}" for i, k in zip(outer, index, strict=True)}
        here = {name: values[index] for name, values in columns.items()}
        reading.blocks.append(network_block(package.lists[axis], here, package.constants | variables, reading, options))
