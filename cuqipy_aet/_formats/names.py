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

    header: str  # an example, which ends in the first column of values
    values: str  # matches the standard names of the columns of values
    # By standard name. A pattern's group "unit" is the unit, and its others number the column.
    spellings: Mapping[str, str]
    takes: tuple[str, ...] = ("table", "arrays")  # the contents that may hold it
    words: tuple[str, ...] = ()  # the columns that may hold text
    of_tissues: bool = False  # so it is even over many pixels, and may be thinned

    @property
    def first(self) -> str:
        """The usual name of the first column of values."""
        return self.header.rpartition(" ")[2]

    @property
    def is_field(self) -> bool:
        """Whether it fills the body, and so may be an image."""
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
_ROWS = {"electrode": f"electrode{_NUMBER}", "pattern": f"(?:input|pattern){_NUMBER}"}
_LEADS = {
    "plus": r"(?:plus|positive)(?:[ _-]?electrode)?|[mv]\+",
    "minus": r"(?:minus|negative)(?:[ _-]?electrode)?|[mv]-",
}
_OF_ELECTRODES = _XYZ | {
    "electrode": _ROWS["electrode"],
    "angle": _ANGLE,
    "share": "share",
    "impedance": r"(?:contact[ _-]?)?impedance|z[ _-]?(?:c|contact)",
    **{name: name + _SIZE for name in ("width", "height", "diameter", "radius")},
}
_SIGMA = r"(?:electrical[ _-])?conductivity|sigma|σ"
_LABEL = rf"(?:label|mask|seg|segmentation|region|subdomain|tag|group|class)s?{_NUMBER}"
_TISSUE = r"tissue|material"
_MESHERS = r"\w+:(?:physical|ref|index|tag|material)|cellentityids|cell_tags|elemprop"
_ANY = ("table", "arrays", "mesh", "array", "image")
_OF_SIGMA = _XYZ | {"conductivity": f"{_SIGMA}|mean|elem_data"}
_OF_LABELS = _XYZ | {"label": f"{_LABEL}|(?:{_TISSUE}){_NUMBER}|{_MESHERS}"}
_OF_TISSUES = {"value": f"{_SIGMA}|value", "label": f"{_LABEL}|id", "tissue": f"{_TISSUE}|name"}

POWER = Quantity("x, y, h11", r"h\d.*", _XYZ | {"h": _PAIR}, _ANY)
CONDUCTIVITY = Quantity("x, y, conductivity", "conductivity", _OF_SIGMA, _ANY, of_tissues=True)
LABELS = Quantity("x, y, label", "label", _OF_LABELS, (*_ANY, "picture"), of_tissues=True)
TISSUES = Quantity("label, conductivity", "value", _OF_TISSUES, words=("label", "tissue"))
APPLIED = Quantity("x, y, f1", r"f\d+", _XYZ | {"f": f"f{_INDEX}", "angle": _ANGLE}, _ANY[:4])
CURRENTS = Quantity("electrode, I1", r"i\d+", _ROWS | {"i": f"(?:i|current){_ELECTRIC}"})
MEASURED = Quantity("electrode, U1", r"u\d+", _ROWS | _LEADS | {"u": f"(?:u|v|voltage){_ELECTRIC}"})
ELECTRODES = Quantity("angle_deg, width_deg", "width|diameter|radius", _OF_ELECTRODES)
_LOOP = r"(?:loop|ring|contour|curve|polygon|part|hole)(?:[ _]?(?:id|no))?"
OUTLINE = Quantity("x, y", "x|y", _XYZ | {"loop": _LOOP}, ("table", "arrays", "array"))
MESH = Quantity("vertices, cells", "", {}, ("mesh", "bare mesh", "arrays"), of_tissues=True)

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


def pair_names(count: int) -> dict[str, tuple[int, int]]:
    """The columns of this many inputs, in order, each with its two inputs."""
    pairs = combinations_with_replacement(range(1, count + 1), 2)
    return {pair_name(*pair): pair for pair in pairs}


def last_input(name: str) -> int:
    """The highest input that a value column involves."""
    return int(name.partition("_")[2] or name[2] if name[0] == "h" else name[1:])


def short(label: str) -> str:
    """An array's name without its group or struct."""
    return label.rpartition(".")[2]


def listed(items: Iterable[object], most: int = 12) -> str:
    """The first few items, for a message."""
    words = list(map(str, items))
    return ", ".join(words[:most]) + ", ..." * (len(words) > most)


def standard_names(
    labels: Sequence[str], quantity: Quantity, chosen: Mapping[str, str] | None = None
) -> dict[int, Name]:
    """The labels that a file of this quantity has a use for, by their index.

    `chosen` gives the labels of some standard names, which no other label then has.
    """
    known = {k: name for k, label in enumerate(labels) if (name := standard_name(label, quantity))}
    names = {each.name for each in known.values()}
    if "x" in quantity.spellings and not ({"x", "y"} <= names or "angle" in names):
        family = _positions(labels)
        replaced = {each.name for each in family.values()}
        known = {k: each for k, each in known.items() if each.name not in replaced} | family
    known = {k: each for k, each in known.items() if each.name not in (chosen or ())}
    for standard, wanted in (chosen or {}).items():
        known |= {k: Name(standard, unit) for k, unit in called(labels, wanted).items()}
    return known


def could_be(label: str, quantity: Quantity) -> bool:
    """Whether a file's only array may be a conductivity or labels, though not named so."""
    if quantity is CONDUCTIVITY:
        return not (standard_name(label, LABELS) or standard_name(label, POWER))
    return quantity is LABELS


def called(labels: Sequence[str], wanted: str) -> dict[int, str]:
    """The labels that are `wanted`, or else are so but for case and unit; each with its unit."""
    readings = [_readings(label) for label in labels]
    exact = "".join(wanted.split())
    found = [k for k, label in enumerate(labels) if "".join(label.split()) == exact]
    if not found and "@" not in wanted:
        plain = _readings(wanted)[0][0]
        found = [k for k, each in enumerate(readings) if plain in dict(each)]
    return {k: readings[k][-1][1] or "" for k in found}


@lru_cache(4096)
def standard_name(label: str, quantity: Quantity) -> Name | None:
    """What a label stands for whichever others stand beside it."""
    for text, unit in _readings(label):
        for name, pattern in quantity.spellings.items():
            if match := re.fullmatch(pattern, text):
                numbers = sorted(int(each) for each in match.groups("") if each.isdecimal())
                name = pair_name(*numbers) if name == "h" else name + "".join(map(str, numbers))
                return Name(name, match.groupdict("").get("unit", "") if unit is None else unit)
    return None


def _readings(label: str) -> list[tuple[str, str | None]]:
    """A label as it is, and as a name with a unit; without COMSOL's "@ t=0"."""
    label = unicodedata.normalize("NFKC", label[:200]).lower().partition("@")[0]
    label = label.strip("#%$'\"\ufeff\u200b \t")
    parts = _UNIT.fullmatch(label)
    if parts is None:
        return [(label, None)]
    return [(label, None), (parts[1], (parts[2] or parts[3] or "").strip())]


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
