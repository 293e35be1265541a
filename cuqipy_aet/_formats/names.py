"""The ways in which people and programs spell the names of columns and arrays."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple


@dataclass(frozen=True, eq=False)
class Quantity:
    """What a reader looks for in a file."""

    example: str  # a header such as "x, y, h11", which ends in the first column of values
    values: str  # a pattern that matches the standard names of the columns of values
    # A pattern for each standard name. Its group "unit" is the unit, and others number the column.
    spellings: Mapping[str, str]
    takes: tuple[str, ...] = ("table", "arrays")  # the kinds of content that may hold it
    text_columns: tuple[str, ...] = ()
    may_be_thinned: bool = False  # a map of tissues is constant over many pixels

    @property
    def first(self) -> str:
        """The usual name of the first column of values."""
        return self.example.rpartition(" ")[2]

    @property
    def is_field(self) -> bool:
        """Whether the quantity fills the body, and so may come as an image."""
        return "image" in self.takes

    def is_value(self, name: str) -> bool:
        """Whether a standard name is that of a column of values."""
        return bool(re.fullmatch(self.values, name))


_UNIT = re.compile(r"(.+?)\s*(?:(?!\[[xyz\d]\]\s*[(\[])[(\[](.*)[)\]]|/\s*(\S+))")
_LENGTH = r"(?:[ _](?P<unit>[cmuμ]?m))?"
_XYZ = {axis: rf"{axis}(?:[ _-]?(?:coord|coordinate|pos|position))?{_LENGTH}" for axis in "xyz"}
_PAIR = r"h[ _-]?[({\[]?(?:(\d)(\d)|(\d{1,2})(?:_|, ?)(\d{1,2}))[)}\]]?"
_INDEX = r"[ _-]?[({\[]?(\d{1,3})[)}\]]?"
_ELECTRIC = _INDEX + r"(?:[ _](?P<unit>[mkuμ]?[av]))?"
_ANGLE = r"(?:angle|theta|phi|θ|φ)[ _-]?(?:in )?(?P<unit>deg|degrees|rad|radians|°)?"
_SIZE = r"(?:[ _-](?:in )?(?P<unit>deg|degrees|rad|radians|°|share|[cmuμ]?m))?"
_NUMBER = r"(?:[ _-]?(?:no|nr|number|index|id)\.?)?"
_ROW_NUMBERS = {"electrode": f"electrode{_NUMBER}", "pattern": f"(?:input|pattern){_NUMBER}"}
_LEADS = {
    "plus": r"(?:plus|positive)(?:[ _-]?electrode)?|[mv]\+",
    "minus": r"(?:minus|negative)(?:[ _-]?electrode)?|[mv]-",
}
_ELECTRODE_COLUMNS = _XYZ | {
    "electrode": _ROW_NUMBERS["electrode"],
    "angle": _ANGLE,
    "share": "share",
    "impedance": r"(?:contact[ _-]?)?impedance|z[ _-]?(?:c|contact)",
    **{name: name + _SIZE for name in ("width", "height", "diameter", "radius")},
}
_SIGMA = r"(?:electrical[ _-])?conductivity|sigma|σ"
_LABEL = rf"(?:label|mask|seg|segmentation|region|subdomain|tag|group|class)s?{_NUMBER}"
_TISSUE = r"tissue|material"
_MESHER_LABELS = r"\w+:(?:physical|ref|index|tag|material)|cellentityids|cell_tags|elemprop"
_ANY_CONTENT = ("table", "arrays", "mesh", "array", "image")
_CONDUCTIVITY_COLUMNS = _XYZ | {"conductivity": f"{_SIGMA}|mean|elem_data"}
_LABEL_COLUMNS = _XYZ | {"label": f"{_LABEL}|(?:{_TISSUE}){_NUMBER}|{_MESHER_LABELS}"}
_TISSUE_COLUMNS = {"value": f"{_SIGMA}|value", "label": f"{_LABEL}|id", "tissue": f"{_TISSUE}|name"}

POWER_DENSITY = Quantity("x, y, h11", r"h\d.*", _XYZ | {"h": _PAIR}, _ANY_CONTENT)
CONDUCTIVITY = Quantity(
    "x, y, conductivity", "conductivity", _CONDUCTIVITY_COLUMNS, _ANY_CONTENT, may_be_thinned=True
)
LABELS = Quantity(
    "x, y, label", "label", _LABEL_COLUMNS, (*_ANY_CONTENT, "picture"), may_be_thinned=True
)
TISSUES = Quantity(
    "label, conductivity", "value", _TISSUE_COLUMNS, text_columns=("label", "tissue")
)
BOUNDARY_VOLTAGES = Quantity(
    "x, y, f1",
    r"f\d+",
    _XYZ | {"f": f"f{_INDEX}", "angle": _ANGLE},
    ("table", "arrays", "mesh", "array"),
)
CURRENTS = Quantity("electrode, I1", r"i\d+", _ROW_NUMBERS | {"i": f"(?:i|current){_ELECTRIC}"})
ELECTRODE_VOLTAGES = Quantity(
    "electrode, U1", r"u\d+", _ROW_NUMBERS | _LEADS | {"u": f"(?:u|v|voltage){_ELECTRIC}"}
)
ELECTRODES = Quantity("angle_deg, width_deg", "width|diameter|radius", _ELECTRODE_COLUMNS)
_LOOP = r"(?:loop|ring|contour|curve|polygon|part|hole)(?:[ _]?(?:id|no))?"
OUTLINE = Quantity("x, y", "x|y", _XYZ | {"loop": _LOOP}, ("table", "arrays", "array"))
MESH = Quantity("vertices, cells", "", {}, ("mesh", "bare mesh", "arrays"), may_be_thinned=True)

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
_FROM_ZERO = ("points", "cellcenters", "cell centers")  # ParaView counts these from 0


class Name(NamedTuple):
    """The standard name that a column's label stands for, and the unit that the label states."""

    name: str
    unit: str


def pair_name(i: int, j: int) -> str:
    """The column of the power density of inputs i ≤ j, counted from 1."""
    return f"h{i}{j}" if j < 10 else f"h{i}_{j}"


def pair_names(count: int) -> dict[str, tuple[int, int]]:
    """The names h11, h12, ... of the pairs of `count` inputs, each with its two inputs."""
    pairs = combinations_with_replacement(range(1, count + 1), 2)
    return {pair_name(*pair): pair for pair in pairs}


def last_input(name: str) -> int:
    """The highest input in a standard name such as "h12" or "f3", counted from 1."""
    return int(name.partition("_")[2] or name[2] if name[0] == "h" else name[1:])


def base_name(label: str) -> str:
    """An array's name without its group or struct."""
    return label.rpartition(".")[2]


def listed(items: Iterable[object], most: int = 12) -> str:
    """The first few items, joined by commas for a message."""
    words = list(map(str, items))
    return ", ".join(words[:most]) + ", ..." * (len(words) > most)


def standard_names(
    labels: Sequence[str], quantity: Quantity, chosen: Mapping[str, str] | None = None
) -> dict[int, Name]:
    """The standard name and the unit of each label that is known, by the label's index.

    `chosen` maps standard names to the labels that the user gave for them. No other label then gets
    those names.
    """
    known = {k: name for k, label in enumerate(labels) if (name := standard_name(label, quantity))}
    names = {each.name for each in known.values()}
    if "x" in quantity.spellings and not ({"x", "y"} <= names or "angle" in names):
        family = _coordinate_family(labels)
        replaced = {each.name for each in family.values()}
        known = {k: each for k, each in known.items() if each.name not in replaced} | family
    known = {k: each for k, each in known.items() if each.name not in (chosen or ())}
    for standard, wanted in (chosen or {}).items():
        known |= {k: Name(standard, unit) for k, unit in find_label(labels, wanted).items()}
    return known


def may_stand_for(label: str, quantity: Quantity) -> bool:
    """Whether a file's only array may be a conductivity or labels, though not named so."""
    if quantity is CONDUCTIVITY:
        return not (standard_name(label, LABELS) or standard_name(label, POWER_DENSITY))
    return quantity is LABELS


def find_label(labels: Sequence[str], wanted: str) -> dict[int, str]:
    """The indices of the labels that equal `wanted`, each with its unit.

    If there are none, the labels count that differ from it only in case and unit.
    """
    readings = [_name_and_unit(label) for label in labels]
    exact = "".join(wanted.split())
    found = [k for k, label in enumerate(labels) if "".join(label.split()) == exact]
    if not found and "@" not in wanted:
        plain = _name_and_unit(wanted)[0][0]
        found = [k for k, each in enumerate(readings) if plain in dict(each)]
    return {k: readings[k][-1][1] or "" for k in found}


@lru_cache(4096)
def standard_name(label: str, quantity: Quantity) -> Name | None:
    """The standard name of a label on its own, or None if the quantity has no such column."""
    for text, unit in _name_and_unit(label):
        for name, pattern in quantity.spellings.items():
            if match := re.fullmatch(pattern, text):
                numbers = sorted(int(each) for each in match.groups("") if each.isdecimal())
                name = pair_name(*numbers) if name == "h" else name + "".join(map(str, numbers))
                return Name(name, match.groupdict("").get("unit", "") if unit is None else unit)
    return None


def _name_and_unit(label: str) -> list[tuple[str, str | None]]:
    """The ways to read a label: whole, and as a name with a unit. COMSOL's "@ t=0" is dropped."""
    label = unicodedata.normalize("NFKC", label[:200]).lower().partition("@")[0]
    label = label.strip("#%$'\"\ufeff\u200b \t")
    parts = _UNIT.fullmatch(label)
    if parts is None:
        return [(label, None)]
    return [(label, None), (parts[1], (parts[2] or parts[3] or "").strip())]


def _coordinate_family(labels: Sequence[str]) -> dict[int, Name]:
    """The labels of x, y and any z, if just one family such as pos_x, pos_y is complete."""
    families: dict[str, list[tuple[str, int, str]]] = {}
    for index, label in enumerate(labels):
        for text, unit in _name_and_unit(label):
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
