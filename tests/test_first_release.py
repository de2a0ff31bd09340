"""Programs written for the first release keep working, and the folders that it wrote open.

That release itself wrote everything in data/first_release, which is never rewritten.
"""

import json

import numpy as np
import pytest
from helpers import DATA
from released import flags, interface, motion, readings

import skfem_cdic as cdic
from skfem_cdic.cli.main import parser

PINNED = DATA / "first_release"
NAMES = json.loads((PINNED / "names.json").read_text())
MODULES = ("forms", "metrics", "synthetic", "plate")


def owner(name):
    parts = name.split(".")
    return ".".join(parts[: 1 + (parts[0] in MODULES)])


@pytest.mark.parametrize("public", sorted({owner(name) for name in NAMES}))
def test_names_arguments_and_defaults_stay(public):
    assert "." in public or public in cdic.__all__
    now = interface(public)
    for name, released in NAMES.items():
        if owner(name) != public:
            continue
        assert name in now
        if released is None:
            continue
        by_place = [argument for argument in released if argument[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_place)] == by_place, name
        assert [argument for argument in released if argument not in now[name]] == [], name
        added = [argument for argument in now[name] if argument not in released]
        assert all(len(argument) == 3 for argument in added), f"{name} needs a new argument"


def test_commands_and_flags_stay():
    now = flags(parser())
    for flag, released in json.loads((PINNED / "flags.json").read_text()).items():
        assert set(released.pop("choices") or ()) <= set(now[flag].pop("choices") or ()), flag
        assert now[flag] == released, flag


@pytest.mark.parametrize("name", ["smoothing", "camera", "adaptive", "updated"])
def test_its_folders_open_whole(name, tmp_path):
    results = cdic.load_results(PINNED / name)
    field = results[-1]
    with np.load(PINNED / f"{name}.npz") as released:
        for key, values in readings(field).items():
            if (name, key) == ("updated", "uncertainty"):  # which left out the pattern's change
                assert (values > released[key]).all()
                continue
            slack = 1e-3 if key == "uncertainty" else 1e-5  # the first comes from rough solves
            assert values == pytest.approx(released[key], rel=slack, abs=1e-9, nan_ok=True), key
    assert (results.run["frames"][-1]["reference"] is not None) == (name == "updated")
    assert cdic.compare(field, field.u).reduced_chi2 < 0.1
    assert cdic.compare(field, motion(9, name == "camera")).reduced_chi2 > 100
    field.save(tmp_path / "again.vtu", uncertainty=True)
