"""Finding a model by name, or by the text that a run stored."""

from hbtdb.errors import UsageError, unknown
from hbtdb.models.circuit import Circuit
from hbtdb.models.definition import builtin, builtin_names, parse_circuit
from hbtdb.models.transfer import TRANSFERS, Transfer

Model = Circuit | Transfer
DEFAULT_MODELS = {"bipolar": "hbt", "fet": "fet-virtual", "diode": "rlc-series"}


def all_models() -> list[Model]:
    return [*map(builtin, builtin_names()), *TRANSFERS.values()]


def builtin_model(name: str) -> Model:
    if name in builtin_names():
        return builtin(name)
    if name in TRANSFERS:
        return TRANSFERS[name]
    raise UsageError(unknown("model", name, [*builtin_names(), *TRANSFERS]))


def stored_model(name: str, definition: str) -> Model:
    return parse_circuit(definition, name) if definition else TRANSFERS[name]
