"""MDIF: Touchstone-like ACDATA blocks, and the generalised form with typed columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hbtdb.errors import InputError, NotAMeasurementError
from hbtdb.formats.limits import check_blocks
from hbtdb.formats.reading import Block, Reading, ReadOptions, as_matrix, make_sweep, to_complex
from hbtdb.formats.stated_bias import from_comments
from hbtdb.formats.text import Line, number_rows, number_table, numbered_lines
from hbtdb.formats.touchstone import OptionLine, denormalised, parse_option_line
from hbtdb.formats.variables import network_block, with_variables
from hbtdb.rf.convert import Array

_VARIABLE = re.compile(r"var\s+([^\s(=]+)\s*(?:\((?:real|int\w*|string|\d|(\S+?))\))?\s*=\s*(.*)", re.IGNORECASE)
_HEADING = re.compile(r"(\S+?)(?:\((real|complex|integer|int|string|\d)\))?", re.IGNORECASE)


@dataclass
class _Section:
    line: int
    name: str
    variables: dict[str, str]
    options: OptionLine | None = None
    headings: list[str] = field(default_factory=list)
    data: list[Line] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    """Those since the block before it."""

    def scale(self) -> float:
        return (self.options or OptionLine()).scale


def recognises(start: str) -> bool:
    flags = re.IGNORECASE | re.MULTILINE
    return bool(re.search(r"^[ \t]*BEGIN[ \t]+\S", start, flags) and re.search(r"^[ \t]*%", start, flags))


def read(text: str, name: str, options: ReadOptions) -> Reading:
    reading = Reading("MDIF")
    described: dict[str, str] = {}
    stated: dict[str, float] = {}
    for section in _sections(text, reading):
        stated |= from_comments("\n".join(section.comments), reading, options)
        done = len(reading.blocks)
        headings = [match for word in section.headings if (match := _HEADING.fullmatch(word))]
        if section.name.startswith("DSCR"):
            if len(section.data) == 1:
                words = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', section.data[0][1])]
                described |= {heading[1]: word for heading, word in zip(headings, words, strict=False)}
            continue
        if not (section.data and headings):
            raise InputError("this block has no % heading or no data", section.line)
        section.variables = described | section.variables
        if section.name == "NDATA":
            if reading.blocks and len(headings) == 5:
                reading.blocks[-1].noise = _table(section, 5) * [section.scale(), 1, 1, 1, 1]
        elif any(re.fullmatch(r"n\d+_?\d+x", heading[1], re.IGNORECASE) for heading in headings):
            reading.blocks.append(_touchstone_like(section, reading, options))
        else:
            try:
                reading.blocks.append(_generalised(section, headings, reading, options))
            except NotAMeasurementError:
                reading.notice(f"the block {section.name} holds no S-parameters against frequency and is left out")
        for block in reading.blocks[done:]:
            block.bias = stated | block.bias
        check_blocks(len(reading.blocks))
    if not reading.blocks:
        raise NotAMeasurementError("it holds no S-parameters against frequency")
    return reading


def _sections(text: str, reading: Reading) -> Iterator[_Section]:
    variables: dict[str, str] = {}
    section: _Section | None = None
    opening, comments = True, list[str]()
    for line, whole in numbered_lines(text):
        content, _, comment = whole.partition("!")
        if comment:
            (comments if section is None else section.comments).append(comment)
            reading.header += (comment.strip() + "\n") * opening
        if not (content := content.strip()) or content[:4].upper() == "REM ":
            continue
        word = content.split()[0].upper()
        if section is None:
            if match := _VARIABLE.fullmatch(content):
                variables[match[1]], opening = match[3].strip('" ') + (match[2] or ""), False
            elif word == "BEGIN":
                section, opening = (
                    _Section(line, content[5:].strip().upper(), dict(variables), comments=comments),
                    False,
                )
                comments = []
            elif not opening and content[0] != "#":
                raise InputError(f"'{content[:40]}' stands outside any block", line)
        elif word == "END":
            yield section
            section = None
        elif content[0] == "#":
            plain = re.sub(r"^#\s*(?:AC)?\s*\(|\bFC\s+\S+\s+\S+|\)\s*$", " ", content, flags=re.IGNORECASE)
            section.options = parse_option_line(plain, line)
        elif content[0] == "%":
            section.headings += content[1:].split()
        else:
            section.data.append((line, content))
    if section is not None:
        raise InputError("this block has no END; the file seems cut short", section.line)


def _table(section: _Section, width: int) -> Array:
    return number_table(section.data, number_rows(section.data), width)


def _touchstone_like(section: _Section, reading: Reading, options: ReadOptions) -> Block:
    if section.options is None:
        reading.notice("a block has no option line, so the standard's defaults apply: # GHz S MA R 50")
    line = section.options or OptionLine()
    table = _table(section, len(section.headings))
    columns = dict(zip((name.lower() for name in section.headings), table.T, strict=True))
    entries = {}
    for name in columns:
        if match := re.fullmatch(r"n(\d)_?(\d)([xy])", name):
            if not {name[:-1] + "x", name[:-1] + "y"} <= columns.keys():
                raise InputError(f"column {name} lacks its partner", section.line)
            entries[int(match[1]), int(match[2])] = to_complex(
                columns[name[:-1] + "x"], columns[name[:-1] + "y"], line.form
            )
    if not entries:
        raise InputError("its columns are not those of a one- or two-port", section.line)
    m = denormalised(as_matrix(entries), line)
    sweep = make_sweep(table[:, 0] * line.scale, m, reading, line.kind, line.reference)
    return with_variables(sweep, section.variables, reading, options)


def _generalised(section: _Section, headings: list[re.Match[str]], reading: Reading, options: ReadOptions) -> Block:
    widths = [2 if (heading[2] or "").lower() in ("complex", "3") else 1 for heading in headings]
    if not re.fullmatch(r"(.*\.)?f(req(uency)?)?", headings[0][1], re.IGNORECASE):
        raise NotAMeasurementError("its first column is not the frequency")
    table = _table(section, sum(widths))
    line = section.options or OptionLine(1.0, "S", "RI")
    columns = {f"PortZ[{port}]": np.full(len(table), line.reference) for port in (1, 2)}
    place = widths[0]
    for heading, width in zip(headings[1:], widths[1:], strict=True):
        columns[heading[1]] = (
            to_complex(table[:, place], table[:, place + 1], line.form) if width == 2 else table[:, place]
        )
        place += width
    return network_block(table[:, 0] * line.scale, columns, section.variables, reading, options)
