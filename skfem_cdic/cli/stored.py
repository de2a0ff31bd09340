"""Naming a result folder and a frame in it, and what to write of a frame."""

from __future__ import annotations

from argparse import ArgumentParser

import skfem_cdic as cdic

from ..support.errors import InputError
from .flags import Group, flag


def add_folder(command: ArgumentParser, default_frame: str) -> None:
    """DIR and --frame."""
    command.add_argument("results", metavar="DIR", help="a result folder")
    flag(command, "--frame NAME", f"a frame's name, or its number from 1{default_frame}")


def add_contents(group: Group) -> None:
    """The keywords of `Field.save`."""
    flag(group, "--strain", choices=("small", "green-lagrange", "hencky"), default="small")
    inside = "write the field inside the elements, each cut N by N"
    flag(group, "--subdivide N", inside, type=int, default=0)
    flag(group, "--uncertainty", "add standard deviations of displacement and strain")


def measured_results(path: str) -> cdic.Results:
    """A result folder with at least one frame in it."""
    results = cdic.load_results(path)
    if not len(results):
        raise InputError(f"{path} holds no measured frame. Its run.json says why; run again.")
    return results


def frame_name(results: cdic.Results, given: str | None) -> str:
    """The frame that a --frame flag means: a name, a file name, a number from 1, or the last."""
    if given is None or (given == "last" and given not in results.names):
        return results.names[-1]
    listed = [record["name"] for record in results.run["frames"]]
    if given not in listed and given.isdecimal() and 1 <= int(given) <= len(listed):
        return listed[int(given) - 1]
    stem = given.rpartition(".")[0]
    return stem if given not in listed and stem in listed else given
