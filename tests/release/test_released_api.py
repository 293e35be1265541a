"""No name, argument, key or flag of a release is lost; and the checks do notice a loss."""

import json
import sys
import types

import pytest
import release_api as api
import release_programs as programs
from release_files import RELEASES

from cuqipy_aet.cli._flags import build_parser

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def read(release, part):
    return json.loads((release / f"{part}.json").read_text())


def test_the_releases_are_on_record():
    assert {"release-0.1.0", "release-0.2.0"} <= {folder.name for folder in RELEASES}


@each_release
def test_names_and_arguments_are_kept(release):
    losses = list(api.module_losses(read(release, "names"), programs.examples()[0]))
    assert not losses, "\n".join(losses)


@each_release
def test_keys_of_reports_are_kept(release):
    losses = list(api.key_losses(read(release, "keys"), programs.examples()[1]))
    assert not losses, "\n".join(losses)


@each_release
def test_commands_and_flags_are_kept(release):
    losses = list(api.parser_losses(read(release, "flags"), build_parser()))
    assert not losses, "\n".join(losses)


TOY = """
import abc, argparse, dataclasses, typing
__all__ = ["solve", "Base", "Chain", "Pair", "Record"]
def solve(mesh, data=None, *, steps=5, **style): ...
class Base(abc.ABC):
    _STATE_KEYS = {"point"}
    def __init__(self, target, *, seed=None): self.target = target
    def _initialize(self): ...
    pass
class Chain(Base):
    def __init__(self, target, **kwargs): super().__init__(target, **kwargs)
    def run(self, draws): ...
    @property
    def rate(self): ...
    state = property(id, setattr)
    def __len__(self): ...
    def __call__(self, x): ...
    def __eq__(self, other): ...
    def __hash__(self): ...
class Pair(typing.NamedTuple):
    data: int
    scale: int
@dataclasses.dataclass
class Record:
    mean: int
    std: int = 0
info = {"nit": 1, "fits": True}
parser = argparse.ArgumentParser()
commands = parser.add_subparsers()
fit = commands.add_parser("fit")
add = rival = fit.add_argument
add("data")
add("--method", choices=["a", "b"], default="a")
rival("--levels", nargs=2)
rival("--quiet", action="store_true")
"""


@pytest.fixture
def losses(monkeypatch):
    """What the checks find after one edit to the toy package."""

    def build(source):
        toy = types.ModuleType("toy")
        monkeypatch.setitem(sys.modules, "toy", toy)
        exec(source, vars(toy))
        return toy, {"toy.Chain": toy.Chain(1)} if not toy.Chain.__abstractmethods__ else {}

    def after(old, new):
        assert TOY.count(old) == 1
        toy, examples = build(TOY)
        record = api.describe_module(toy, examples), api.describe_parser(toy.parser)
        names, flags = json.loads(json.dumps(record))
        keys = api.describe_keys({"info": toy.info})
        toy, examples = build(TOY.replace(old, new))
        return [
            *api.module_losses(names, examples),
            *api.key_losses(keys, {"info": toy.info}),
            *api.parser_losses(flags, toy.parser),
        ]

    return after


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("def solve", "def fit", "solve is gone"),
        ('"solve", ', "", "has left __all__"),
        ("steps=5", "count=5", "lost the parameter steps"),
        ("steps=5", "steps=6", "lost the default steps=5"),
        ("steps=5", "steps", "lost the default steps=5"),
        ("steps=5", "steps=5, drive", "new required parameter drive"),
        ("data=None, *", "drive=None, data=None, *", "data at position 1"),
        ("data=None, *", "*, data=None", "data at position 1"),
        ("mesh, ", "mesh, /, ", "lost the parameter mesh"),
        (", **style", "", "no longer takes **style"),
        ("seed=None", "rng=None", "Chain has lost the parameter seed"),
        ("self.target =", "self._target =", "lost the attribute target"),
        ("_STATE_KEYS", "_KEYS", "lost the attribute _STATE_KEYS"),
        ("def _initialize", "def _start", "_initialize is gone"),
        ("    pass", "    @abc.abstractmethod\n    def tune(self): ...", "to define tune"),
        ("def run", "def go", "run is gone"),
        ("info =", "class Base: ...\ninfo =", "no longer derives from toy.Base"),
        ("draws)", "count)", "lost the parameter draws"),
        ("    def run", "    @property\n    def run", "run is no longer a method"),
        ("    @property\n", "", "method in place of the attribute rate"),
        ("id, setattr", "id", "state can no longer be set"),
        ("__len__", "size", "__len__ is gone"),
        ("__call__", "call", "__call__ is gone"),
        ("__eq__", "same", "__eq__ is gone"),
        ("__hash__", "digest", "no longer hashable"),
        ("scale: int", "scale: int\n    norm: int = 2", "Pair has the fields"),
        ("std: int", "low: int = 0\n    std: int", "Record has the fields"),
        ('"nit": 1, ', "", "info has lost nit"),
        ('{"nit": 1, "fits": True}', '("nit", "fits")', "no longer a dict"),
        ('"fit"', '"solve"', "fit --method is gone"),
        ("--quiet", "--silent", "--quiet is gone"),
        ('"a", "b"', '"a"', "takes only"),
        ('default="a"', 'default="b"', "has the default b"),
        ("nargs=2", "nargs=3", "has nargs 3"),
        ("nargs=2", "nargs=2, required=True", "now required"),
        ('add("data")', 'add("data"); add("mesh")', "#2 is new and required"),
        ("add = rival =", "rival = fit.add_mutually_exclusive_group().add_argument; add =", "excl"),
    ],
)
def test_a_loss_is_noticed(losses, old, new, complaint):
    assert complaint in "\n".join(losses(old, new))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("*, steps=5", "drive=None, *, order=1, steps=5"),
        ("*, steps=5", "steps=5"),
        ("mesh, ", "mesh=None, "),
        (
            "**kwargs): super().__init__(target, **kwargs)",
            "*, seed=None): super().__init__(target)",
        ),
        ("self.target = target", "self._target = target\n    target = property(id)"),
        ("class Pair(", "class Chain(Chain): ...\nclass Pair("),
        ("other", "value"),
        ("std: int = 0", "std: int = 0\n    low: int = 0"),
        ('"nit": 1', '"nit": 1, "nfev": 2'),
        ('"a", "b"', '"a", "c", "b"'),
        ('add("data")', 'add("data"); add("--mesh"); commands.add_parser("new").add_argument("x")'),
    ],
)
def test_an_addition_or_a_move_passes(losses, old, new):
    assert losses(old, new) == []
