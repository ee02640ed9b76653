"""Bias as people write it in comments, file names and variable names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from hbtdb.bias import BIAS_UNITS, bias_key
from hbtdb.errors import UsageError
from hbtdb.formats.reading import Reading, ReadOptions
from hbtdb.units import parse_quantity

# With the emitter or source grounded, a terminal's name says as much as the pair's.
_TERMINALS = {"vb": "Vbe", "vc": "Vce", "vg": "Vgs", "vd": "Vds", "vdd": "Vds", "vgg": "Vgs", "icq": "Ic"}
_TERMINALS |= {"tamb": "T", "ta": "T"}
_KEYS = "vbe|vce|vcb|vgs|vds|vdd|vgg|ids|idq|igs|icq|ice|vb|vc|vg|vd|ib|ic|ig|id"
_COMMON = {"ve": ("vb", "vc"), "vs": ("vg", "vd")}
_COMMENT = re.compile(
    rf"(?=[vit])(?<![a-z0-9])({_KEYS}|ve|vs|temperature|temp|tamb|ta|t|v|i)[ \t]*([=:])[ \t]*"
    r"((?:[-+–][ \t]?)?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?)[ \t]*"
    r"([munpµμ]?(?:v|volts?|a|amps?)|(?:[°º]|deg)?[ \t]*(?:c|celsius|f|k|kelvin))?(?![a-z0-9:/])",
    re.IGNORECASE,
)
_NAME = re.compile(
    rf"(?=[-+vimn\d])(?:(?P<key>(?:(?<![a-z])|(?<=\d[va])|(?<=\d[mun][va]))(?:{_KEYS}))(?P<gap>[_= ]*)"
    r"|(?<![\d.])(?<!\dp)(?<!\d,))"
    r"(?P<sign>-|\+|(?<![a-z])(?:m|neg)|(?<=[a-z]_)n(?=0p)|(?<=[sebgd])m(?=\d+p))?(?P<number>\d+(?:[.,p]\d+)?)[_ ]?"
    r"(?P<unit>[munµμ]?[va](?:(?P<decimals>\d+)(?![\dp.]*_?[munµ]?[vack](?![a-z])|\d))?|degc|c|k)?"
    rf"(?(unit)(?={_KEYS}|[^a-z]|$))",
    re.IGNORECASE,
)
# What keeps a value from being the output's: another terminal's name, or the first half of 0_5 or Vce_1_2.
_DOUBTFUL_BEFORE = {
    letter: re.compile(rf"(?<![a-z])(?:{name})[_= ]?(?:\d+_)?$|(?<![a-z\d.])0_$", re.IGNORECASE)
    for letter, name in (("V", "v[a-z]{1,4}"), ("A", "i[bcegds]{1,2}"))
}


def variable_key(name: str) -> str | None:
    """The bias key that a variable's name stands for."""
    return bias_key(name) or _TERMINALS.get(name.strip().lower())


def is_ambiguous(number: str, key: str) -> bool:
    """Whether a comma could mark decimals or thousands. No transistor is biased at a kilovolt."""
    return BIAS_UNITS[key] == "A" and bool(re.match(r"[-+]?[1-9]\d{0,2},\d{3}(?!\d)", number))


def bias_of_variables(values: Mapping[str, float]) -> dict[str, float]:
    """By lower-case name. Vb and Vc are taken relative to any Ve, and Vg and Vd to any Vs."""
    offsets = {name: values.get(common, 0.0) for common, names in _COMMON.items() for name in names}
    return {
        key: round(v - offsets[name], 12) if name in offsets else v
        for name, v in values.items()
        if (key := variable_key(name))
    }


def variable_unit(name: str) -> str | None:
    """The unit of a variable that bears on the bias; None for any other."""
    return BIAS_UNITS[key] if (key := variable_key(name)) else "V" if name.lower() in _COMMON else None


def from_comments(text: str, reading: Reading, options: ReadOptions) -> dict[str, float]:
    """Statements like 'VCE = 2.0 V'. One with no unit, or two that disagree, leave the value unknown."""
    found: dict[str, set[float]] = {}
    for match in _COMMENT.finditer(text):
        name, digits = match[1].lower(), match[3].replace("–", "-").replace(" ", "").replace(",", ".")
        unit = re.sub(r"(?i)\s|[°º]|deg|olts?$|mps?$|elsius|elvin", "", match[4] or "")
        key = variable_key(name) or "V"
        if not unit and name in ("t", "ta", "v", "i", "id", *_COMMON) and (match[2] == ":" or key != "Id"):
            continue
        if key == "T":
            value = reading.temperature(digits + unit, options)
        elif (unit[-1:].upper() == BIAS_UNITS[key] or not (unit or float(digits))) and not is_ambiguous(match[3], key):
            value = _quantity(digits + unit, key)
        else:
            value, fault = None, "is not a clear value" if unit else "has no unit"
            reading.notice(f"'{match[0].strip()}' {fault}, so {key} stays unknown; give it with --bias")
        if value is not None:
            found.setdefault(name if name in _TERMINALS or name in _COMMON else key.lower(), set()).add(value)
    for name, values in found.items():
        if len(values) > 1:
            reading.notice(f"the comments give {len(values)} different values of {name.capitalize()}, so none is used")
    return bias_of_variables({name: min(values) for name, values in found.items() if len(values) == 1})


def _quantity(text: str, key: str) -> float | None:
    try:
        return parse_quantity(text, BIAS_UNITS[key])
    except UsageError:
        return None


@dataclass
class NameBias:
    keyed: dict[str, float] = field(default_factory=dict)
    bare: dict[str, float] = field(default_factory=dict)
    """A voltage 'V' and a current 'A' with no terminal named: those of the output."""
    notices: list[str] = field(default_factory=list)


def from_name(stem: str) -> NameBias:
    """Names like 3V10mA, VCE_2.0V_IC_0.10A and Vgs_-10mV_Vds_0p75V_300K."""
    result = NameBias()
    bare: list[tuple[str, float, str]] = []
    for match in (match for match in _NAME.finditer(stem) if match["key"] or match["unit"]):
        key = variable_key(match["key"] or "")
        unit = (match["unit"] or "").rstrip("0123456789")
        before, after = stem[: match.start()], stem[match.end() :]
        digits = re.sub("[pP,]", ".", match["number"]) + (f".{match['decimals']}" if match["decimals"] else "")
        negative = match["sign"] not in (None, "+")
        labelled = re.search(r"(?<![a-z])t(emp)?_?$", before, re.IGNORECASE)
        if match["sign"] == "-" and not match["gap"] and not labelled:
            # A hyphen that joins words is no sign: dev-3V, Vce-2V-Ic-5mA.
            negative = not (before.endswith("-") or after.startswith("-")) if key else not before[-1:].isalnum()
            if unit[-1:].upper() in ("V", "A") and (key or before[-1:].isalnum()):
                role = "a minus sign" if negative else "a separator"
                result.notices.append(f"the hyphen in '{match[0]}' is taken as {role}; --bias overrides this")
        text, letter = "-" * negative + digits + unit, unit[-1:].upper()
        if key and letter == BIAS_UNITS[key] and (value := _quantity(text, key)) is not None:
            result.keyed[key] = value
        elif key:
            result.notices.append(f"'{match[0].strip('_ ')}' in the name has no unit, so it does not give {key}")
        elif letter in _DOUBTFUL_BEFORE and _DOUBTFUL_BEFORE[letter].search(before):
            result.notices.append(_unused(match[0]))
        elif letter in ("V", "A"):
            # In a part number such as BFR92A or T3K7V9 nothing is a bias; the current of 3V10mA is.
            in_word = before[-1:].isupper() and not match["sign"] and not (bare and before.endswith(bare[-1][2]))
            whole_amperes = unit in ("A", "a") and "." not in digits
            if not (in_word or whole_amperes) and (value := _bare(text, letter)) is not None:
                bare.append((letter, value, match[0]))
        elif letter and not after[:1].isalnum():
            alone = not before[-1:].isalnum() or match["sign"]
            # A small k is a thousand, and a lone digit with C is more likely a position on the wafer.
            plausible = unit == "K" or unit.lower() == "degc" or (unit == "C" and (labelled or len(digits) > 1))
            if (labelled or alone) and plausible and (value := _quantity(text, "T")) and value < 1000:
                result.keyed["T"] = value
    _assign_bare(bare, result)
    return result


def _bare(text: str, letter: str) -> float | None:
    return _quantity(text, "V" if letter == "V" else "I")


def _assign_bare(bare: list[tuple[str, float, str]], result: NameBias) -> None:
    """Of several voltages, the one written next to the only current is the output's."""
    places = {letter: [i for i, item in enumerate(bare) if item[0] == letter] for letter in "VA"}
    if len(places["V"]) > 1 and len(places["A"]) == 1:
        places["V"] = [i for i in places["V"] if abs(i - places["A"][0]) == 1]
    used = [found[0] for found in places.values() if len(found) == 1]
    result.bare = {bare[i][0]: bare[i][1] for i in used}
    result.notices += [_unused(text) for i, (_, _, text) in enumerate(bare) if i not in used]


def _unused(text: str) -> str:
    return (
        f"'{text}' in the name is not clearly a bias of the output, and is not used; give it with --bias or --pattern"
    )
