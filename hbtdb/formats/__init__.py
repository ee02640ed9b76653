"""Bytes to sweeps. A format is a module with `recognises` and `read`, listed in `_FORMATS`."""

import re
from types import ModuleType

import numpy as np

from hbtdb.errors import InputError, NotAMeasurementError
from hbtdb.formats import analyser_csv, citi, mdif, mdm, touchstone
from hbtdb.formats.limits import check_size
from hbtdb.formats.reading import Reading, ReadOptions
from hbtdb.formats.text import BinaryError, decode

_FORMATS = (mdm, citi, mdif, touchstone, analyser_csv)
_EXTENSIONS = re.compile(r"\.([syzhg]\d+p|mdm|mdf|mdif|cti|citi)$", re.IGNORECASE)
_NUMBER_ROW = re.compile(r"^[ \t]*[-+.\d][-+.,\deE]*([ \t]+[-+.\d][-+.,\deE]*){8}[ \t]*$", re.MULTILINE)


def read(data: bytes, name: str, options: ReadOptions | None = None) -> Reading:
    """Read a file by its content. `name` only helps where the content leaves a doubt.

    Raises NotAMeasurementError for a file that does not claim to be one, else InputError.
    """
    check_size(len(data))
    refusal = InputError if _EXTENSIONS.search(name) else NotAMeasurementError
    try:
        text = decode(data)
    except BinaryError as error:
        raise refusal(str(error)) from None
    if not text or text.isspace():
        raise refusal("it is empty")
    module = _format_of(text, name)
    if module is None:
        raise refusal("it is not Touchstone, IC-CAP MDM, MDIF, CITI or an analyser's CSV with S-parameter headings")
    with np.errstate(all="ignore"):
        reading: Reading = module.read(text, name, options or ReadOptions())
    return reading


def _format_of(text: str, name: str) -> ModuleType | None:
    named_touchstone = touchstone.EXTENSION.search(name)
    if named_touchstone and touchstone.recognises(start := text[:1024]) and "BEGIN" not in start.upper():
        return touchstone  # the common case, kept quick
    start = text[: 1 << 16]
    module = next((module for module in _FORMATS if module.recognises(start)), None)
    if module in (None, analyser_csv) and named_touchstone and "BEGIN" not in start.upper():
        return touchstone
    without_option_line = re.search(r"^!", start, re.MULTILINE) and _NUMBER_ROW.search(start)
    return module or (touchstone if without_option_line else None)
