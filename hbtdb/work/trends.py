"""Parameters, fit errors and figures of merit as rows against bias, and their medians over devices."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hbtdb.bias import BIAS_UNITS, Condition, bias_key, levels
from hbtdb.errors import HbtdbError, UsageError, listing, unknown
from hbtdb.extraction.regions import amplifier_merit
from hbtdb.records import Device, ParameterSet, Row, Rows, Run
from hbtdb.rf.merit import MERIT_UNITS
from hbtdb.store import measurements
from hbtdb.store.connection import Store
from hbtdb.store.devices import Names
from hbtdb.store.measurements import Entry
from hbtdb.store.runs import Result
from hbtdb.store.tables import ERROR_COLUMNS
from hbtdb.work.selection import RunNames, load_run, select_runs, staleness

ERROR_UNITS = dict.fromkeys(ERROR_COLUMNS, "%")
_DEVICE_UNITS = {"area": "m²", "Jc": "A/m²", "emitter_width": "m", "emitter_length": "m", "fingers": ""}
_TEXT_COLUMNS = ("device", "run", "model", "source", "status", "technology", "lot", "wafer", "die")
_WITHOUT_RUN = {*MERIT_UNITS, *BIAS_UNITS, *_DEVICE_UNITS, *_TEXT_COLUMNS}


@dataclass(frozen=True)
class TrendQuery:
    parameters: Sequence[str] = ()
    device: Names = None
    where: tuple[Condition, ...] = ()
    run: RunNames = None
    vs: str | None = None
    by: str | None = None
    stage: str | None = None
    spot: float | None = None


@dataclass(frozen=True)
class Trend:
    """`parameters`, `vs` and `by` are spelled as the columns are."""

    table: Rows
    parameters: list[str]
    vs: str | None
    by: str | None


def _canonical(name: str, known: Sequence[str]) -> str:
    if name in known:
        return name
    alike = [other for other in known if other.lower() == name.lower()]
    if found := alike[0] if len(alike) == 1 else bias_key(name):
        return found
    raise UsageError(unknown("name", name, known))


def _needs_run(names: Sequence[str]) -> bool:
    free = {name.lower() for name in _WITHOUT_RUN}
    return not names or any(name.lower() not in free and not bias_key(name) for name in names)


def trend(store: Store, query: TrendQuery) -> Trend:
    extras = [name for name in (query.vs, query.by) if name]
    needs_run = _needs_run(query.parameters) or bool(extras and _needs_run(extras)) or bool(query.run or query.stage)
    units: dict[str, str] = {}
    found: list[tuple[Device, Run | None, Result]] = []
    notes: list[str] = []
    with store.read() as connection:
        pairs = select_runs(connection, query.device, query.run)
    for device, run in pairs:
        with store.read() as connection:
            loaded = run and load_run(connection, run, query.where, query.stage)
        if loaded:
            units |= loaded.units
            notes += staleness(loaded.run)
        if loaded and (loaded.results or needs_run):
            results = _with_merit(store, loaded.results, query.spot) if query.spot else loaded.results
            found += [(device, run, result) for result in results]
        elif not needs_run:
            with store.read() as connection:
                entries = measurements.of_device(connection, device.id, query.where)
            found += [(device, None, result) for result in _with_merit(store, [*map(_unfitted, entries)], query.spot)]
    unfitted = [device.name for device, run in pairs if run is None]
    known = [*dict.fromkeys([*units, *MERIT_UNITS, *ERROR_UNITS, *BIAS_UNITS, *_DEVICE_UNITS, *_TEXT_COLUMNS])]
    if needs_run and len(unfitted) == len(pairs):
        mistyped = [unknown("name", name, known) for name in query.parameters if name not in known]
        hint = next((f" ({text})" for text in mistyped if "did you mean" in text), "")
        raise HbtdbError(f"there is no run yet; `hbtdb extract` makes one, and only fT and fmax need none{hint}")
    if needs_run and unfitted:
        notes.append(f"Left out, having no run: {listing(unfitted)}.")
    parameters = list(dict.fromkeys(_canonical(name, known) for name in query.parameters)) or list(units)
    vs, by = (name and _canonical(name, known) for name in (query.vs, query.by))
    shown = [name for name in dict.fromkeys([*parameters, vs, by]) if name]
    if {"fT", "fmax"} & {*shown} and "f_spot" not in shown:
        shown.append("f_spot")
    valued = [name for name in shown if name in units or name in MERIT_UNITS]
    described = [name for name in shown if name in (*_DEVICE_UNITS, *_TEXT_COLUMNS)]
    rows = [_row(*item, valued, described) for item in found]
    if not rows:
        notes.append(
            "No measurement matches the selection." + (f" Has the run a {query.stage} stage?" if query.stage else "")
        )
    elif vs and all(row[vs] is None for row in rows):
        notes.append(f"{vs} is unknown for every selected measurement.")
    _sort(rows, vs, by)
    every = BIAS_UNITS | ERROR_UNITS | _DEVICE_UNITS | MERIT_UNITS | units
    return Trend(Rows(rows, every, tuple(notes)), parameters, vs, by)


def _with_merit(store: Store, results: Sequence[Result], spot: float | None) -> Iterator[Result]:
    """With fT and fmax worked out afresh from the data."""
    with store.read() as connection:
        stored = measurements.load(connection, [result.entry for result in results])
    for (old, entry), data in zip(results, stored, strict=True):
        kept = {name: value for name, value in old.values.items() if name not in MERIT_UNITS}
        yield Result(replace(old, values=kept | amplifier_merit(data.corrected(), spot)), entry)


def _sort(rows: list[Row], vs: str | None, by: str | None) -> None:
    """By `by` and then `vs`. Against a bias, each run's rows stay together."""
    if vs:
        rows.sort(key=lambda row: _sortable(row[vs]))
    if by:
        order = dict(zip(map(id, rows), _levels(by, rows), strict=True))
        rows.sort(key=lambda row: _sortable(order[id(row)]))
    elif vs in (*BIAS_UNITS, "Jc"):
        rows.sort(key=lambda row: (row["device"], row["run"] or 0))


def _unfitted(entry: Entry) -> Result:
    return Result(ParameterSet(entry.record.id, "", "ok", (), "", entry.record.bias, {}, {}), entry)


def _sortable(value: Any) -> tuple[bool, Any]:
    return value is None, 0 if value is None else value


def _row(device: Device, run: Run | None, result: Result, valued: Sequence[str], described: Sequence[str]) -> Row:
    found = result.parameters
    flagged = [
        f"{name}:{found.values[name].flag}"
        for name in valued
        if name in found.values and found.values[name].flag and name != "f_spot"
    ]
    row: Row = {
        "measurement": found.measurement, "run": run and run.id, "device": device.name, "status": found.status,
        "flags": " ".join([*found.flags, *flagged]),
    }  # fmt: skip
    row |= {key: found.bias.get(key) for key in BIAS_UNITS}
    if described:
        density = found.bias["Ic"] / device.area if device.area and "Ic" in found.bias else None
        special = {"model": run and run.model, "source": result.entry.record.source, "Jc": density}
        row |= {
            name: special[name] if name in special else getattr(device, name) for name in described if name not in row
        }
    for name in valued:
        value, sd, flag = found.values.get(name, (None, None, ""))
        row |= {name: value, f"{name}_sd": sd, f"{name}_flag": flag}
    return row | {name: found.errors.get(name) for name in ERROR_COLUMNS} | {"reason": found.reason}


def _levels(name: str, rows: Sequence[Row]) -> list[Any]:
    values = [row[name] for row in rows]
    return levels(name, values) if name in BIAS_UNITS else values


def summary(found: Trend) -> Rows:
    """The median and spread of each parameter, for each value of `by` and of `vs`.

    The spread is 1.4826 times the median absolute deviation, which is the standard deviation of
    normal data and ignores outliers. Failed points and undetermined values are left out.
    """
    keys = [name for name in dict.fromkeys((found.by, found.vs)) if name]
    rows = [row for row in found.table.rows if row["status"] != "failed"]
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row, *key in zip(rows, *(_levels(name, rows) for name in keys), strict=True):
        groups.setdefault(tuple(key), []).append(row)
    names = [name for name in found.parameters if name in found.table.units and name not in keys]
    result = []
    for values, members in sorted(groups.items(), key=lambda item: [_sortable(value) for value in item[0]]):
        row = dict(zip(keys, values, strict=True)) | {
            "devices": len({m["device"] for m in members}),
            "points": len(members),
        }
        for name in names:
            row |= _statistics(
                name,
                [m[name] for m in members if m[name] is not None and m.get(f"{name}_flag") != "undetermined"],
            )
        result.append(row)
    units = {name + suffix: found.table.units[name] for name in names for suffix in ("_spread", "_min", "_max")}
    return Rows(result, {**found.table.units, **units}, found.table.notes)


def _statistics(name: str, values: Sequence[float]) -> Mapping[str, float | None]:
    middle = statistics.median(values) if values else None
    spread = (
        1.4826 * statistics.median(abs(value - middle) for value in values)
        if middle is not None and len(values) > 1
        else None
    )
    return {
        name: middle,
        f"{name}_spread": spread,
        f"{name}_min": min(values, default=None),
        f"{name}_max": max(values, default=None),
    }
