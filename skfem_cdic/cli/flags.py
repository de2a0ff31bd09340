"""A flag, declared as its usage line reads."""

from argparse import _ActionsContainer as Group

from ..support.files import Record

__all__ = ["Group", "flag"]


def flag(group: Group, usage: str, help: str = "", **options: object) -> None:
    """Add `-q --quiet`, `--mesh FILE`, `--line X0 Y0 X1 Y1` or `--stills FILE...`.

    A default is added to the help, and gives the type if none is named.
    """
    names = [word for word in usage.split() if word[0] == "-"]
    values, given = usage.split()[len(names) :], Record(options)
    if len(values) > 1:
        given |= {"nargs": len(values), "metavar": tuple(values), "type": float}
    elif values:
        given["metavar"] = values[0].removesuffix("...")
        given |= {"nargs": "+"} if values[0].endswith("...") else {}
    elif "choices" not in given:
        given.setdefault("action", "store_true")
    if default := given.get("default"):
        given.setdefault("type", type(default))
        help = f"{help} (default: {default})" if help else f"default: {default}"
    group.add_argument(*names, help=help, **given)
