"""An assignment to a public attribute takes effect everywhere, or raises with the remedy."""

import inspect

import assignment_bodies
import assignment_inference
import assignment_models
import numpy as np
import pytest
from assignment_parts import agree

import cuqipy_aet as aet

CASES = assignment_bodies.CASES | assignment_models.CASES | assignment_inference.CASES
REMEDY = r"Build (a|new)|Make a copy|Call propagate|Give other"
OURS = [aet, *(getattr(aet, name) for name in aet.__all__ if inspect.ismodule(getattr(aet, name)))]
CLASSES = {
    name: kind
    for module in OURS
    for name in module.__all__
    if inspect.isclass(kind := getattr(module, name)) and not issubclass(kind, Exception)
}


def public_attributes(instance):
    inherited = dir(np.ndarray) if isinstance(instance, np.ndarray) else []
    return {
        name
        for name in dir(instance)
        if name[0] != "_" and name not in inherited
        if name in getattr(instance, "__dict__", ())
        or not callable(getattr(type(instance), name, None))
    }


@pytest.mark.parametrize("name", [*CLASSES, pytest.param("FEniCS PDE", marks=pytest.mark.fenics)])
def test_every_assignment_takes_effect_everywhere_or_names_the_remedy(name):
    assert name in CASES, f"Add a case for the new public class {name}."
    case = CASES[name]()
    instance, prepare = case.build(), case.prepare or case.observe or repr
    assert isinstance(instance, CLASSES.get(name, object))
    prepare(instance)
    attributes = public_attributes(instance)
    assert attributes >= {*case.changes, *case.notes}
    for attribute in sorted(attributes - {*case.changes, *case.notes}):
        with pytest.raises(AttributeError, match=REMEDY):
            setattr(instance, attribute, object())
            pytest.fail(f"{name}.{attribute} takes any value. Guard it, or add it to the case.")
    for attribute in case.notes:
        value = {"variables": ["a"], "name": "z"}.get(attribute, 7)
        setattr(instance, attribute, value)
        assert getattr(instance, attribute) == value
    unchanged = case.changes and case.observe(case.build())
    for attribute, value in case.changes.items():
        expected = case.observe(case.build(**{attribute: value}))
        assert not agree(expected, unchanged), f"{attribute} shows no effect"
        for used in (False, True):
            instance = case.build()
            if used:
                prepare(instance)
            setattr(instance, attribute, value)
            if used and attribute.startswith("initial_"):
                instance.reinitialize()  # as in CUQIpy, a start is for the next chain
            if used and (name, attribute) == ("LaplaceHMC", "target"):
                guide = case.build(target=value).laplace  # a running chain fits it more roughly
                assert instance.laplace.mean == pytest.approx(guide.mean, abs=0.02)
                instance.laplace = guide
            assert agree(case.observe(instance), expected), f"{attribute}, {used=}"
