"""Calibrations from files: named by the user, or found among a folder's dummies."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hbtdb import formats
from hbtdb.errors import HbtdbError, InputError, UsageError, listing, unknown
from hbtdb.formats.reading import ReadOptions
from hbtdb.formats.sources import Source, file_source
from hbtdb.records import Calibration, Rows
from hbtdb.rf import dummies
from hbtdb.rf.convert import Z0
from hbtdb.rf.deembed import METHODS, Fixture
from hbtdb.store import calibrations, corrections, measurements
from hbtdb.store.arrivals import Arrival
from hbtdb.store.connection import Store
from hbtdb.units import format_estimate

NO_CALIBRATION = "none"
PASSIVE_GAIN = 1.05
"""The largest singular value of S that noise and drift can explain in a passive network."""
_ALIASES = {"sol": "short-open-load", "solt": "short-open-load-thru", "halves": "fixture-halves"}
_EXPECTED = {"open": "open", "pad": "open", "short": "short"}


def fixture_of(method: str, standards: Mapping[str, Arrival], resistance: float = Z0) -> Fixture:
    sweeps = {role: file.reading.blocks[0].sweep.at_50_ohm(zeros_are_real=True) for role, file in standards.items()}
    return Fixture(method, sweeps, resistance)


def fixture_warnings(fixture: Fixture) -> list[str]:
    warnings = [
        f"the dummies are not lumped: {p.name} is {format_estimate(p.value, p.spread, p.unit)} over the band; "
        "narrow the band or measure them again"
        for p in dummies.not_lumped(fixture)
    ]
    for role, sweep in fixture.standards.items():
        if (gain := dummies.largest_gain(sweep)) > PASSIVE_GAIN:
            warnings.append(
                f"the {role} standard is not passive: its gain reaches {gain:.2f}; check the analyser's calibration"
            )
    return warnings


def _read_standard(role: str, source: Source, method: str) -> Arrival:
    try:
        content = source.load()
        reading = formats.read(content, source.name, ReadOptions())
        if len(reading.blocks) != 1:
            raise InputError(f"it holds {len(reading.blocks)} measurements, and a standard is one")
        sweep = reading.blocks[0].sweep
        if sweep.magnitude_only or np.isnan(sweep.s).any() or not sweep.in_band().f.size:
            raise InputError("a standard needs all its S-parameters, with their phases")
        if sweep.ports not in METHODS[method].ports:
            raise InputError(f"it is a {sweep.ports}-port, which {method} cannot use")
        if role in ("thru", "left", "right") and {"S12", "S21"} & {*sweep.absent}:
            raise InputError(f"it is given as the {role} but does not transmit")
        # Behind a long fixture a reflection can have any phase, so only lumped methods are held to this.
        seen = dummies.behaviour(sweep.at_50_ohm())
        if role in _EXPECTED and "load" not in METHODS[method].roles and seen != _EXPECTED[role]:
            like = (
                f"behaves as {'an' if seen == 'open' else 'a'} {seen}"
                if seen
                else f"does not behave as {role} dummies do"
            )
            raise InputError(f"it is given as the {role} but {like}; are open and short swapped?")
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from None
    return Arrival(source.path, source.name, content, reading)


def add_calibration(
    store: Store, name: str, method: str, files: Mapping[str, str | Path], resistance: float, note: str
) -> tuple[Calibration, list[str]]:
    """The new version, or the newest if it is made of the same bytes; and any warnings."""
    method = _ALIASES.get(method.lower(), method.lower())
    if method not in METHODS:
        raise UsageError(unknown("calibration method", method, METHODS))
    roles = METHODS[method].roles
    if set(files) != set(roles):
        raise UsageError(f"the method {method} takes exactly {', '.join('--' + role for role in roles)}")
    if not name.strip() or name == NO_CALIBRATION or not resistance > 0:
        raise UsageError(f"a calibration needs a name other than '{NO_CALIBRATION}', and a load above 0 Ω")
    standards = {role: _read_standard(role, file_source(os.fspath(files[role])), method) for role in roles}
    fixture = fixture_of(method, standards, resistance)
    sweeps = list(fixture.standards.values())
    if len({sweep.ports for sweep in sweeps}) > 1:
        raise InputError("the standards must be all one-ports or all two-ports")
    if max(sweep.f.min() for sweep in sweeps) > min(sweep.f.max() for sweep in sweeps):
        raise InputError("the standards have no frequencies in common")
    if "load" in roles and len({file.sha256 for file in standards.values()}) < len(roles):
        raise InputError("the same file is given for two standards")
    warnings = [
        f"{file.path}: {text}"
        for file in standards.values()
        for text in file.reading.notices
        if "temperature" not in text
    ]
    with store.write(create=True) as connection:
        versions = calibrations.find(connection, name)
        if not (versions and calibrations.is_made_of(connection, versions[-1].id, method, standards, resistance)):
            corrections.follow_new_version(
                connection, calibrations.add_version(connection, name, method, standards, resistance, note)
            )
        return calibrations.named(connection, name), warnings + fixture_warnings(fixture)


def parasitic_rows(store: Store, name: str, version: int | None) -> Rows:
    with store.read() as connection:
        found = calibrations.named(connection, name, version)
        fixture = measurements.fixture(connection, found.id)
    rows = [
        {
            "calibration": name,
            "version": found.version,
            "element": p.name,
            "value": p.value,
            "spread": p.spread,
            "unit": p.unit,
        }
        for p in dummies.parasitics(fixture)
    ]
    notes = fixture_warnings(fixture) if rows else [f"The method {found.method} has no pads or leads to show."]
    return Rows(rows, notes=tuple(notes))


@dataclass
class FolderDummies:
    pair: dict[str, Arrival] = field(default_factory=dict)
    """The open and the short, if there is one of each."""
    refused: list[tuple[str, str]] = field(default_factory=list)
    spare: list[tuple[str, str]] = field(default_factory=list)
    """Further standards beside the pair, which are no measurements of the device."""
    doubt: str = ""


def _named_standards(sources: Sequence[Source]) -> Iterator[tuple[str, str, Arrival]]:
    """The role that a file's name gives it, how it behaves, and the file; shortest names first."""
    named = [
        (source, [role for role in ("open", "short", "thru", "load") if role in source.name.lower()])
        for source in sources
    ]
    for source, roles in sorted((item for item in named if len(item[1]) == 1), key=lambda item: len(item[0].name)):
        try:
            content = source.load()
            reading = formats.read(content, source.name)
        except HbtdbError:
            continue  # it is reported when its turn comes
        seen = dummies.behaviour(reading.blocks[0].sweep.at_50_ohm()) if len(reading.blocks) == 1 else ""
        yield roles[0], seen, Arrival(source.path, source.name, content, reading)


def folder_dummies(sources: Sequence[Source]) -> FolderDummies:
    result, spare = FolderDummies(), []
    found: dict[str, list[Arrival]] = {"open": [], "short": []}
    for role, seen, file in _named_standards(sources):
        if seen == role and role in found and all(file.sha256 != other.sha256 for other in found[role]):
            found[role].append(file)
        elif seen == role:
            spare.append((file.path, "a further calibration standard; `hbtdb calibration add` can use it"))
        elif seen in found and role in found:
            cause = f"it is named {role} but behaves as {seen} dummies do; are open and short swapped?"
            result.refused.append((file.path, cause))
    files = [file for candidates in found.values() for file in candidates]
    if (
        all(len(candidates) == 1 for candidates in found.values())
        and len({f.reading.blocks[0].sweep.ports for f in files}) == 1
    ):
        result.pair, result.spare = dict(zip(found, files, strict=True)), spare
    elif files:
        result.doubt = (
            f"its dummies ({listing(file.name for file in files)}) are not one open and one short, "
            "so no calibration is made; use `hbtdb calibration add`"
        )
    return result


def adopt(store: Store, name: str, standards: Mapping[str, Arrival]) -> tuple[Calibration, bool]:
    """The calibration made of a folder's dummies, and whether it is new.

    Another folder of the same name must not replace this one's calibration, so it gets another name.
    """
    with store.write(create=True) as connection:
        for candidate in (name, f"{name}-{standards['open'].sha256[:4]}{standards['short'].sha256[:4]}"):
            versions = calibrations.find(connection, candidate)
            if any(
                calibrations.is_made_of(connection, version.id, "open-short", standards, Z0) for version in versions
            ):
                return versions[-1], False
            if not versions and candidate != NO_CALIBRATION:
                break
        return calibrations.add_version(connection, candidate, "open-short", standards, Z0, "found at ingest"), True


def says_deembedded(name: str) -> bool:
    words = re.sub(r"(?<=[a-zA-Z])(?=De[-_]?emb)", "_", name).lower()
    found = re.search(r"(?<![a-z])(de[-_]?emb?(ed(ded)?|d)?|de(?=[-_](os|open|short)))(?![a-z])", words)
    return found is not None and not re.search(
        r"(?<![a-z])(no[nt]?|un|pre|before|without|for|to)[-_ ]*$", words[: found.start()]
    )
