"""Descriptions of an interface and of a field, in the form that data/first_release records."""

import argparse
import dataclasses
import inspect
import pkgutil

import numpy as np


def arguments(function):
    """Each argument's name and kind, and its default if it has one."""
    listed = []
    for argument in inspect.signature(function).parameters.values():
        default = [] if argument.default is argument.empty else [repr(argument.default)]
        listed.append([argument.name, argument.kind.name, *default])
    return listed


def interface(name):
    """A public object and its members: the arguments of each, or None for a plain value."""
    found = pkgutil.resolve_name(f"skfem_cdic.{name}")
    if not inspect.isclass(found):
        return {name: arguments(found) if inspect.isfunction(found) else None}
    ours = [kind for kind in found.__mro__ if kind.__module__.startswith("skfem_cdic")]
    members = {member for kind in ours for member in vars(kind)}
    if dataclasses.is_dataclass(found):
        members |= {field.name for field in dataclasses.fields(found)}
    described = {}
    for member in sorted(members):
        if member in ("__init__", "__call__", "__getitem__", "__len__") or member[0] != "_":
            value = getattr(found, member, None)
            listed = arguments(value) if callable(value) else None
            if not any(argument[0][0] == "_" for argument in listed or ()):  # not for users to call
                described[f"{name}.{member}"] = listed
    return {name: None} | described


def flags(parser):
    """Every command's flags and positional arguments, with what each takes."""
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    described = {}
    for command, own in [("", parser), *commands.choices.items()]:
        places = [action for action in own._actions if not action.option_strings]
        for action in own._actions:
            for flag in action.option_strings or [f"#{places.index(action)}"]:
                described[f"{command} {flag}"] = {
                    "count": action.nargs,
                    "default": action.default,
                    "required": action.required,
                    "choices": action.choices and list(action.choices),
                }
    return described


def motion(k, millimetres):
    """The displacement in frame k of the stored folders."""
    return lambda x: k * (0.004 * x + (0.03 if millimetres else 0.3))


def readings(field):
    """What a field gives, some of it computed afresh from its folder."""
    x = field.basis.mesh.p[:, field.basis.mesh.t].mean(axis=1)
    return {
        "u": field.u,
        "valid": field.valid,
        "quality": field.quality,
        "strain": field.strain(x),
        "residual_image": field.residual_image[::4, ::4],
        "noise": np.array(field.noise),
        "uncertainty": field.uncertainty,
    }
