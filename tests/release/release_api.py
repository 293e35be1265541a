"""Describe a public interface by inspection, and find what a later one has lost of it.

A record is a flat dictionary of plain values. Its checks look up each recorded name as a program
would, so additions pass, and so does a member that moves to a base class or becomes a property.
"""

import argparse
import dataclasses
import importlib
import inspect
import itertools
import sys

PROTOCOLS = ("__len__", "__getitem__", "__iter__", "__call__", "__eq__", "__hash__", "__bool__")
HOOKS = ("_STATE_KEYS", "_initialize")  # the manual tells subclasses to use them
POSITIONAL = ("positional", "either")
KINDS = {
    inspect.Parameter.POSITIONAL_ONLY: "positional",
    inspect.Parameter.POSITIONAL_OR_KEYWORD: "either",
    inspect.Parameter.VAR_POSITIONAL: "*",
    inspect.Parameter.KEYWORD_ONLY: "keyword",
    inspect.Parameter.VAR_KEYWORD: "**",
}


def plain(value):
    """A default as JSON holds it."""
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def package_of(thing):
    return thing.__module__.partition(".")[0]


def parameters(function):
    """[name, kind] or [name, kind, default] for each parameter, in order."""
    return [
        [p.name, KINDS[p.kind], *([] if p.default is p.empty else [plain(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def constructor(cls):
    """A class's parameters, with those that `**kwargs` hands to one of our base classes."""
    found = parameters(cls)
    ours = [b for b in cls.__mro__ if package_of(b) == package_of(cls) and "__init__" in vars(b)]
    for base in ours[1:]:
        if found and found[-1][1] == "**":
            names = {name for name, *_ in found[:-1]}
            found[-1:] = [
                [name, "**" if kind == "**" else "keyword", *default]
                for name, kind, *default in parameters(base)
                if name not in names and (default or kind == "**")
            ]
    return found


def method(cls, name):
    """A method's parameters as its caller sees them: without `self`."""
    unbound = inspect.isfunction(inspect.getattr_static(cls, name))
    found = parameters(getattr(cls, name))[unbound:]
    if name in PROTOCOLS and name != "__call__":  # operators name no arguments
        return [[p[0], "positional", *p[2:]] if p[1] == "either" else p for p in found]
    return found


def fields(cls):
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(getattr(cls, "_fields", []))


def public_name(cls):
    """The shortest path that reaches a class through no private name, if there is one."""
    parts = cls.__module__.split(".")
    for end in range(1, len(parts) + 1):
        path = [*parts[:end], cls.__name__]
        if any(part.startswith("_") for part in path):
            break
        module = sys.modules[".".join(parts[:end])]
        exported = cls.__name__ in getattr(module, "__all__", [cls.__name__])
        if exported and getattr(module, cls.__name__, None) is cls:
            return ".".join(path)
    return None


def resolve(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def describe_module(module, examples):
    """Every name in `__all__`, and in that of each module among them.

    `examples` maps the path of a class to an instance, whose attributes count as members.
    """
    record = {}
    for name in module.__all__:
        thing, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(thing):
            record |= {path: {"is": "module"}} | describe_module(thing, examples)
        elif inspect.isclass(thing):
            record |= describe_class(path, thing, examples.get(path))
        elif callable(thing):
            record[path] = {"is": "function", "parameters": parameters(thing)}
        else:
            record[path] = {"is": "value"}
    return record


def describe_class(path, cls, example):
    ours = [base for base in cls.__mro__ if package_of(base) == package_of(cls)]
    bases = [public_name(base) for base in cls.__mro__[1:-1] if base.__module__ != "abc"]
    entry = {
        "is": "class",
        "bases": [base for base in bases if base],
        "fields": fields(cls),
        "abstract": sorted(getattr(cls, "__abstractmethods__", [])),
        "hashable": cls.__hash__ is not None,
    }
    if any({"__init__", "__new__"} & set(vars(base)) for base in ours):
        entry["parameters"] = constructor(cls)
    names = {name for base in ours for name in vars(base)} | set(getattr(example, "__dict__", []))
    members, attributes = {}, []
    for name in sorted(names):
        static = inspect.getattr_static(cls, name, None)
        if name.startswith("_") and name not in HOOKS and not (name in PROTOCOLS and static):
            continue
        if inspect.isfunction(static) or isinstance(static, classmethod | staticmethod):
            members[f"{path}:{name}"] = {"is": "method", "parameters": method(cls, name)}
        elif isinstance(static, property) and static.fset:
            members[f"{path}:{name}"] = {"is": "settable"}
        else:
            attributes.append(name)
    return {path: entry | {"attributes": attributes}} | members


def module_losses(record, examples):
    """What a program written against the record would now miss, in words."""
    for key, entry in record.items():
        path, _, member = key.partition(":")
        try:
            thing = resolve(path)
            if member:
                found = list(member_losses(entry, thing, member, examples.get(path)))
            else:
                found = list(name_losses(entry, path, thing, examples.get(path)))
        except (AttributeError, ImportError) as error:
            found = [f"is gone ({error})"]
        yield from (f"{key} {loss}" for loss in found)


def name_losses(entry, path, thing, example):
    module, _, name = path.rpartition(".")
    if name not in sys.modules[module].__all__:
        yield "has left __all__"
    if entry["is"] == "module":
        importlib.import_module(path)
    elif entry["is"] == "function":
        yield from parameter_losses(entry["parameters"], parameters(thing))
    elif entry["is"] == "class" and not inspect.isclass(thing):
        yield "is no longer a class"
    elif entry["is"] == "class":
        yield from class_losses(entry, thing, example)


def class_losses(entry, cls, example):
    if "parameters" in entry:
        yield from parameter_losses(entry["parameters"], constructor(cls))
    for base in entry["bases"]:
        if not issubclass(cls, resolve(base)):
            yield f"no longer derives from {base}"
    # A tuple that grows can no longer be unpacked.
    if fields(cls)[: None if issubclass(cls, tuple) else len(entry["fields"])] != entry["fields"]:
        yield f"has the fields {fields(cls)}, not {entry['fields']}"
    for name in set(getattr(cls, "__abstractmethods__", [])) - set(entry["abstract"]):
        yield f"now requires subclasses to define {name}"
    if entry["hashable"] and cls.__hash__ is None:
        yield "is no longer hashable"
    for name in entry["attributes"]:
        if not hasattr(cls, name) and not hasattr(example, name):
            yield f"has lost the attribute {name}"
        elif inspect.isfunction(inspect.getattr_static(cls, name, None)):
            yield f"has a method in place of the attribute {name}"


def member_losses(entry, cls, name, example):
    if entry["is"] == "settable":
        static = inspect.getattr_static(cls if example is None else example, name)
        if isinstance(static, property) and static.fset is None:
            yield "can no longer be set"
    elif not callable(static := inspect.getattr_static(cls, name)) and not isinstance(
        static, classmethod
    ):
        yield "is no longer a method"
    elif static is vars(object).get(name) or static is vars(type).get(name):
        yield "is gone"
    else:
        yield from parameter_losses(entry["parameters"], method(cls, name))


def parameter_losses(old, new):
    """The ways in which a call that fitted `old` fails, or means something else, under `new`."""
    by_position = [p for p in new if p[1] in POSITIONAL]
    by_name = {p[0]: p for p in new if p[1] in ("either", "keyword")}
    matched = []
    for position, (name, kind, *default) in enumerate(old):
        if kind in ("*", "**"):
            if kind not in [p[1] for p in new]:
                yield f"no longer takes {kind}{name}"
            elif kind == "*" and len(by_position) > position:
                yield f"has a new parameter before *{name}"
            continue
        at_position = by_position[position] if position < len(by_position) else None
        now = at_position if kind == "positional" else by_name.get(name)
        matched.append(now)
        if now is None:
            yield f"has lost the parameter {name}"
        elif kind == "either" and now is not at_position:
            yield f"no longer takes {name} at position {position}"
        elif default and now[2:] != default:
            yield f"has lost the default {name}={default[0]!r}"
    for p in new:
        if len(p) == 2 and p[1] not in ("*", "**") and p not in matched:
            yield f"has the new required parameter {p[0]}"


def describe_keys(dictionaries):
    return {name: sorted(found) for name, found in dictionaries.items()}


def key_losses(record, dictionaries):
    for name, keys in record.items():
        if not isinstance(dictionaries[name], dict):
            yield f"{name} is no longer a dict"
        else:
            yield from (f"{name} has lost {key}" for key in keys if key not in dictionaries[name])


def describe_parser(parser, command="cuqipy-aet"):
    """Every flag of every command. Positional arguments go by number."""
    record, count = {}, itertools.count(1)
    groups = [group._group_actions for group in parser._mutually_exclusive_groups]
    needed = [group._group_actions for group in parser._mutually_exclusive_groups if group.required]
    for action in parser._actions:
        rivals = [a for group in groups if action in group for a in group if a is not action]
        for flag in action.option_strings or [f"#{next(count)}"]:
            record[f"{command} {flag}"] = {
                "nargs": action.nargs,
                "default": plain(action.default),
                "choices": None if action.choices is None else plain(list(action.choices)),
                "required": action.required or any(action in group for group in needed),
                "excludes": [name for rival in rivals for name in rival.option_strings],
            }
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                record |= describe_parser(subparser, f"{command} {name}")
    return record


def parser_losses(record, parser):
    current = describe_parser(parser)
    commands = {key.rpartition(" ")[0] for key in record}
    for key, new in current.items():
        if key not in record and new["required"] and key.rpartition(" ")[0] in commands:
            yield f"{key} is new and required"
    for key, old in record.items():
        if (new := current.get(key)) is None:
            yield f"{key} is gone"
            continue
        command, _, flag = key.rpartition(" ")
        now_optional = flag.startswith("#") and (old["nargs"], new["nargs"]) == (None, "?")
        if new["nargs"] != old["nargs"] and not now_optional:
            yield f"{key} has nargs {new['nargs']}, not {old['nargs']}"
        if new["default"] != old["default"] and not old["required"]:
            yield f"{key} has the default {new['default']}, not {old['default']}"
        if new["required"] and not old["required"]:
            yield f"{key} is now required"
        if new["choices"] is not None and (
            old["choices"] is None or not set(old["choices"]) <= set(new["choices"])
        ):
            yield f"{key} now takes only {new['choices']}"
        for rival in set(new["excludes"]) - set(old["excludes"]):
            if f"{command} {rival}" in record:
                yield f"{key} now excludes {rival}"
