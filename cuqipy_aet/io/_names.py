"""The ways in which people and programs spell the names of columns and arrays."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

EXAMPLES = {  # of headers, by the first letter of the value columns, which come last
    "h": "x, y, h11",
    "f": "x, y, f1",
    "i": "electrode, I1",
    "u": "electrode, U1",
    "w": "angle_deg, width_deg",
    "c": "x, y, conductivity",
    "l": "x, y, label",
    "v": "label, conductivity",
}
FIELDS = "hcl"  # the letters of quantities that fill the body, and so may be images
SPATIAL = FIELDS + "f"  # and of all that have positions
FIRST_VALUE = {"h": "h11", "c": "conductivity", "l": "label"}

_UNIT = re.compile(r"(.+?)\s*(?:(?!\[[xyz\d]\]\s*[(\[])[(\[](.*)[)\]]|/\s*(\S+))")
_PAIR = re.compile(r"h[ _-]?[({\[]?(?:(\d)(\d)|(\d{1,2})(?:_|, ?)(\d{1,2}))[)}\]]?")
_VOLTAGE = re.compile(r"f[ _-]?[({\[]?(\d{1,3})[)}\]]?")
_LENGTH = r"(?:[ _](?P<unit>[cmuμ]?m))?"
_COORDINATE = re.compile(rf"([xyz])(?:[ _-]?(?:coord|coordinate|pos|position))?{_LENGTH}")
_ANGLE = re.compile(r"(?:angle|theta|phi|θ|φ)[ _-]?(?:in )?(deg|degrees|rad|radians|°)?")
_INDEX = r"[ _-]?[({\[]?(\d{1,3})[)}\]]?(?:[ _]([mkuμ]?[av]))?"
_PER_ELECTRODE = {
    "i": re.compile(rf"(?:i|current){_INDEX}"),
    "u": re.compile(rf"(?:u|v|voltage){_INDEX}"),
}
_NUMBER = r"(?:[ _-]?(?:no|nr|number|index|id)\.?)?"
_ROWS = {"electrode": re.compile(f"electrode{_NUMBER}")}
_INPUT_ROWS = _ROWS | {"pattern": re.compile(f"(?:input|pattern){_NUMBER}")}
_LEADS = _INPUT_ROWS | {
    "plus": re.compile(r"(?:plus|positive)(?:[ _-]?electrode)?|[mv]\+"),
    "minus": re.compile(r"(?:minus|negative)(?:[ _-]?electrode)?|[mv]-"),
}
_OF_ELECTRODES = _ROWS | {
    "angle": _ANGLE,
    "share": re.compile(r"share"),
    "width": re.compile(r"width(?:[ _-](?:in )?(deg|degrees|rad|radians|°|share|[cmuμ]?m))?"),
    "impedance": re.compile(r"(?:contact[ _-]?)?impedance|z[ _-]?(?:c|contact)"),
}
_SIGMA = r"(?:electrical[ _-])?conductivity|sigma|σ"
_LABEL = rf"(?:label|mask|seg|segmentation|region|subdomain|tag|group|class)s?{_NUMBER}"
_TISSUE = r"tissue|material"
_OF_BODIES = {  # in a table of values, the standard name of the conductivity is "value"
    "c": {"conductivity": re.compile(f"{_SIGMA}|mean")},
    "l": {"label": re.compile(f"{_LABEL}|(?:{_TISSUE}){_NUMBER}|gmsh:physical|cellentityids")},
    "v": {
        "value": re.compile(f"{_SIGMA}|value"),
        "label": re.compile(f"{_LABEL}|id"),
        "tissue": re.compile(f"{_TISSUE}|name"),
    },
}

# Other names of positions come in families, such as pos_x and pos_y, or Points:0 and Points:1.
_PLACE = (
    r"(?:(?:cell|node|point|element)[ _.-]?)?"
    r"(?:coord(?:inate)?|pos(?:ition)?|loc(?:ation)?|centroid|center|centre|point|pt|node|cell)s?"
    r"|vertex|vertices|mid|c"
)
_FAMILIES = [
    re.compile(pattern + _LENGTH)
    for pattern in (
        rf"(?P<stem>{_PLACE})[ _.:-]?[(\[]?(?P<axis>[xyz])[)\]]?",
        rf"(?P<axis>[xyz])[ _.-]?(?P<stem>{_PLACE})",
        # Not node1, node2, node3, which are the corners of a cell.
        r"(?P<stem>(?:coord(?:inate)?|pos(?:ition)?|centroid|(?:cell ?)?center)s?|points|[xy])"
        r"[ _.:-]?[(\[]?(?P<axis>\d)[)\]]?",
    )
]
_AXES = ("xy", "xyz", "01", "012", "12", "123")
_FROM_ZERO = ("points", "cellcenters", "cell centers")  # ParaView's, so 1 and 2 are y and z


class Name(NamedTuple):
    """What a label stands for."""

    name: str
    unit: str


def pair_name(i: int, j: int) -> str:
    """The column of the power density of inputs i ≤ j, counted from 1."""
    return f"h{i}{j}" if j < 10 else f"h{i}_{j}"


def example_value(letter: str) -> str:
    """The usual name of a first column of values."""
    return EXAMPLES[letter].rpartition(" ")[2]


def last_input(name: str) -> int:
    """The highest input that a value column involves."""
    return int(name[1:] if name[0] == "f" else name.partition("_")[2] or name[2])


def standard_names(
    labels: Sequence[str], letter: str, chosen: Mapping[str, str] | None = None
) -> dict[int, Name]:
    """The labels that a file of `letter` values has a use for, by their index.

    `chosen` gives the labels of some standard names, which no other label then has.
    """
    known = {k: name for k, label in enumerate(labels) if (name := standard_name(label, letter))}
    names = {each.name for each in known.values()}
    if letter in SPATIAL and not ({"x", "y"} <= names or "angle" in names):
        family = _positions(labels)
        replaced = {each.name for each in family.values()}
        known = {k: each for k, each in known.items() if each.name not in replaced} | family
    known = {k: each for k, each in known.items() if each.name not in (chosen or ())}
    for standard, wanted in (chosen or {}).items():
        known |= {k: Name(standard, unit) for k, unit in called(labels, wanted).items()}
    return known


def could_be(label: str, letter: str) -> bool:
    """Whether a file's only array may be a conductivity or labels, though not named so."""
    if letter == "c":
        return not (standard_name(label, "l") or standard_name(label, "h"))
    return letter == "l"


def called(labels: Sequence[str], wanted: str) -> dict[int, str]:
    """The labels that are `wanted`, or else are so but for case and unit; each with its unit."""
    readings = [_readings(label) for label in labels]
    found = [
        k for k, label in enumerate(labels) if "".join(label.split()) == "".join(wanted.split())
    ]
    if not found and "@" not in wanted:
        plain = _readings(wanted)[0][0]
        found = [k for k, each in enumerate(readings) if plain in dict(each)]
    return {k: readings[k][-1][1] or "" for k in found}


def standard_name(label: str, letter: str) -> Name | None:
    """What a label stands for whichever others stand beside it."""
    for text, unit in _readings(label):
        if found := _match(text, letter):
            return Name(found.name, found.unit if unit is None else unit)
    return None


def _readings(label: str) -> list[tuple[str, str | None]]:
    """A label as it is, and as a name with a unit; without COMSOL's "@ t=0"."""
    label = unicodedata.normalize("NFKC", label[:200]).lower().partition("@")[0]
    label = label.strip("#%$'\"\ufeff\u200b \t")
    parts = _UNIT.fullmatch(label)
    if parts is None:
        return [(label, None)]
    return [(label, None), (parts[1], (parts[2] or parts[3] or "").strip())]


def _match(label: str, letter: str) -> Name | None:
    for name, pattern in _OF_BODIES.get(letter, {}).items():
        if pattern.fullmatch(label):
            return Name(name, "")
    if letter == "v":
        return None
    if letter not in SPATIAL:
        return _match_electrodes(label, letter)
    if match := _COORDINATE.fullmatch(label):
        return Name(match[1], match[2] or "")
    if letter == "h" and (match := _PAIR.fullmatch(label)):
        return Name(pair_name(*sorted(int(index) for index in match.groups() if index)), "")
    if letter == "f" and (match := _VOLTAGE.fullmatch(label)):
        return Name(f"f{int(match[1])}", "")
    if letter == "f" and (match := _ANGLE.fullmatch(label)):
        return Name("angle", match[1] or "")
    return None


def _match_electrodes(label: str, letter: str) -> Name | None:
    if letter in _PER_ELECTRODE and (match := _PER_ELECTRODE[letter].fullmatch(label)):
        return Name(f"{letter}{int(match[1])}", match[2] or "")
    for name, pattern in {"w": _OF_ELECTRODES, "u": _LEADS}.get(letter, _INPUT_ROWS).items():
        if match := pattern.fullmatch(label):
            return Name(name, "".join(match.groups("")))
    return None


def _positions(labels: Sequence[str]) -> dict[int, Name]:
    """x, y and perhaps z, if exactly one family of labels is whole."""
    families: dict[str, list[tuple[str, int, str]]] = {}
    for index, label in enumerate(labels):
        for text, unit in _readings(label):
            if match := next(filter(None, (each.fullmatch(text) for each in _FAMILIES)), None):
                member = match["axis"], index, unit or match["unit"] or ""
                families.setdefault(match["stem"], []).append(member)
                break
    if families.pop("y", None):  # beside y1 and y2, x1 and x2 belong to different points
        families.pop("x", None)
    whole = [
        sorted(members)
        for stem, members in families.items()
        if (axes := "".join(axis for axis, _, _ in sorted(members))) in _AXES
        and not (stem in _FROM_ZERO and axes[0] == "1")
    ]
    if len(whole) != 1:
        return {}
    return {k: Name(axis, unit) for axis, (_, k, unit) in zip("xyz", whole[0], strict=False)}
