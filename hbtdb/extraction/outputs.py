"""What a model's stored values are, and what they predict."""

import re
from collections.abc import Iterable, Mapping

from hbtdb.extraction.derived import derived_units
from hbtdb.models import transfer
from hbtdb.models.catalogue import Model
from hbtdb.models.circuit import Circuit
from hbtdb.models.solver import s_parameters
from hbtdb.records import Value
from hbtdb.rf.convert import Array
from hbtdb.rf.merit import MERIT_UNITS
from hbtdb.rf.sweep import Sweep


def parameter_units(model: Model, entry: str | None, stored: Iterable[str]) -> dict[str, str]:
    """Every parameter of a run, in the order in which tables show them."""
    names = set(stored)
    merit = {name: unit for name, unit in MERIT_UNITS.items() if name in names}
    if isinstance(model, Circuit):
        return model.units | derived_units(model) | merit

    def place(name: str) -> tuple[int, int, str]:
        match = re.fullmatch(r"([bapz])(\d+)(_..)?", name)
        return (1 + "pzba".index(match[1]), int(match[2]), "" if match[3] == "_re" else name) if match else (0, 0, name)

    return {
        name: transfer.parameter_unit(name, entry or "S") for name in sorted(names - merit.keys(), key=place)
    } | merit


def element_values(circuit: Circuit, values: Mapping[str, Value]) -> dict[str, float]:
    """An element that a closed form does not give is absent at that stage."""
    return {name: values[name].value if name in values else 0.0 for name in circuit.names}


def transfer_response(values: Mapping[str, Value], f: Array) -> Array:
    return transfer.response({name: value.value for name, value in values.items()}, f)


def model_sweep(model: Model, entry: str | None, values: Mapping[str, Value], data: Sweep) -> Sweep:
    """The model on the data's frequencies. A transfer function replaces only the entry that it models."""
    if isinstance(model, Circuit):
        return Sweep(data.f, s_parameters(model, element_values(model, values), data.f))
    return transfer.with_quantity(data, entry or "S21", transfer_response(values, data.f))
