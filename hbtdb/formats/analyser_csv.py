"""Traces that network analysers save as CSV. The headings give each column's meaning and unit."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hbtdb.bias import BIAS_UNITS
from hbtdb.errors import InputError, UsageError
from hbtdb.formats.limits import check_blocks
from hbtdb.formats.manifest import Statement, split_heading
from hbtdb.formats.reading import (
    FREQUENCY_UNITS,
    Block,
    Reading,
    ReadOptions,
    as_matrix,
    make_sweep,
    to_complex,
)
from hbtdb.formats.stated_bias import from_comments
from hbtdb.formats.text import Line, cells, check_last_number, number, numbered_lines
from hbtdb.rf.convert import Array
from hbtdb.rf.sweep import Sweep

_PARTS = {
    "db": r"db|log",
    "rad": r"(?<!g)rad",
    "deg": r"deg|grad|ang|phase|°",
    "re": r"real|(?<![a-z])re(?![a-z])",
    "im": r"imag|(?<![a-z])im(?![a-z])",
    "mag": r"mag|lin|abs",
}
_REFERENCE = re.compile(r"\b(?:z0|(?:ref\w*|system) impedance)\s*[=:,;]+\s*(\d+(?:\.\d+)?)", re.IGNORECASE)
_ENTRY = re.compile(r"s(\d)(\d)(?!\d)", re.IGNORECASE)
_FREQUENCY = re.compile(r"[!#\s]*(freq|stimulus|f(?![a-z]))", re.IGNORECASE)


def _heading(content: str) -> tuple[str, list[str]] | None:
    """The separator and the cells, if this row names a frequency and an S-parameter."""
    if len(content) < 10_000 and _ENTRY.search(content):
        for separator in ";\t,|":
            row = cells(content, separator)
            if any(_FREQUENCY.match(cell) for cell in row) and any(
                _ENTRY.search(c) and not _FREQUENCY.match(c) for c in row
            ):
                return separator, row
    return None


def recognises(start: str) -> bool:
    return any(_heading(content) for _, content in numbered_lines(start))


class _Trace(NamedTuple):
    line: int
    separator: str
    headings: list[str]
    rows: list[Line]
    comments: str
    """The text since the table before it."""


def read(text: str, name: str, options: ReadOptions) -> Reading:
    reading = Reading("analyser CSV")
    traces: list[_Trace] = []
    unclosed, inside, comments = 0, False, ""
    for line, content in numbered_lines(text):
        word = content.strip('",;\t ').upper()
        if word.startswith("BEGIN"):
            unclosed = line
        elif re.match(r"END\b", word):
            unclosed, inside = 0, False
        elif content[0] not in "0123456789" and (heading := _heading(content)):
            traces.append(_Trace(line, *heading, [], comments))
            inside, comments = True, ""
        elif inside and word and content[0] not in "!#":
            traces[-1].rows.append((line, content))
        else:
            comments += content + "\n"
    if unclosed:
        raise InputError("this block has no END; the file seems cut short", unclosed)
    reading.header = traces[0].comments
    stated = _REFERENCE.search(reading.header)
    reference = number(stated[1], 1) if stated else 50.0
    bias: dict[str, float] = {}
    for trace in traces:
        if not trace.rows:
            raise InputError("no rows follow the headings; the file seems cut short", trace.line)
        check_last_number(text, trace.rows)
        bias |= from_comments(trace.comments, reading, options)
        for own, rows in _by_bias(trace, reading, options):
            sweep = _sweep(
                trace.headings, _table(rows, trace.separator, trace.headings), trace.line, reading, reference
            )
            reading.blocks.append(Block(sweep, bias | own))
        check_blocks(len(reading.blocks))
    return reading


def _by_bias(trace: _Trace, reading: Reading, options: ReadOptions) -> Iterator[tuple[dict[str, float], list[Line]]]:
    """A table with bias columns holds one sweep after another; each ends where the frequency stops rising."""
    columns = [i for i, heading in enumerate(trace.headings) if split_heading(heading)[0] in BIAS_UNITS]
    if not columns:
        yield {}, trace.rows
        return
    f = next(
        values
        for i, values in _table(trace.rows, trace.separator, trace.headings).items()
        if _FREQUENCY.match(trace.headings[i])
    )
    for start, end in pairwise([0, *(np.flatnonzero(np.diff(f) <= 0) + 1).tolist(), f.size]):
        statement, (line, content) = Statement(), trace.rows[(start + end) // 2]
        try:
            for i in columns:
                statement.add(trace.headings[i], cells(content, trace.separator)[i], reading, options)
        except UsageError as error:
            raise InputError(str(error), line) from None
        yield statement.bias, trace.rows[start:end]


def _table(rows: Iterable[Line], separator: str, headings: list[str]) -> dict[int, Array]:
    """The frequency and S-parameter columns, by position."""
    wanted = [i for i, heading in enumerate(headings) if _FREQUENCY.match(heading) or _ENTRY.search(heading)]
    named = max(i for i, heading in enumerate(headings) if heading) + 1
    table = []
    for line, content in rows:
        row = cells(content, separator)
        if len(row) < named or any(row[named:]):
            raise InputError(f"{sum(map(bool, row))} values where {named} are expected", line)
        for i in wanted:
            if separator == "," and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", row[i]):
                raise InputError(f"the comma in '{row[i]}' may mark decimals or thousands; save plain numbers", line)
        table.append([number(row[i], line) for i in wanted])
    return dict(zip(wanted, np.array(table).T, strict=True))


def _sweep(headings: list[str], table: dict[int, Array], line: int, reading: Reading, reference: float) -> Sweep:
    f: Array | None = None
    parts: dict[tuple[int, int], dict[str, Array]] = {}
    for i, values in table.items():
        heading = headings[i].lower()
        if _FREQUENCY.match(heading):
            if not (unit := re.search(r"[kmgt]?hz", heading)):
                raise InputError(f"the heading '{headings[i]}' has no unit; write it like Freq(Hz)", line)
            if f is not None and not np.array_equal(f, values * FREQUENCY_UNITS[unit[0]]):
                raise InputError("the traces have different frequencies; save each in its own file", line)
            f = values * FREQUENCY_UNITS[unit[0]]
        elif entry := _ENTRY.search(heading):
            part = next((part for part, pattern in _PARTS.items() if re.search(pattern, heading)), None)
            if part is None:
                raise InputError(f"the heading '{headings[i]}' says none of DB, MAG, DEG, REAL or IMAG", line)
            if part in parts.setdefault((int(entry[1]), int(entry[2])), {}):
                raise InputError(f"the column '{headings[i]}' appears twice", line)
            parts[int(entry[1]), int(entry[2])][part] = values
    assert f is not None
    entries, phaseless = {}, set()
    for place, given in parts.items():
        size = next((part for part in ("db", "mag") if part in given), None)
        if "re" in given and "im" in given:
            entries[place] = to_complex(given["re"], given["im"], "RI")
        elif size is None:
            raise InputError(f"S{place[0]}{place[1]} needs a magnitude, or a real and an imaginary part", line)
        elif size == "mag" and given[size].min() < 0:
            raise InputError(
                f"S{place[0]}{place[1]} has a negative magnitude; if it is in dB, the heading must say so",
                line,
            )
        else:
            angle = np.degrees(given["rad"]) if "rad" in given else given.get("deg", 0 * f)
            entries[place] = to_complex(given[size], angle, "DB" if size == "db" else "MA")
            if not given.keys() & {"rad", "deg"}:
                phaseless.add(place)
    if phaseless and len(phaseless) < len(entries):
        reading.notice("traces with no phase beside complete ones are stored as absent")
        entries = {place: values for place, values in entries.items() if place not in phaseless}
        phaseless = set()
    return replace(make_sweep(f, as_matrix(entries), reading, reference=reference), magnitude_only=bool(phaseless))
