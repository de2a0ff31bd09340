"""The rules of docs/code.md that a program can check."""

import ast
import graphlib
import re
from pathlib import Path

import skfem_cdic

PACKAGE = Path(skfem_cdic.__file__).parent
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
    if not path.name.startswith("__")
}


def imports(module):
    """Ours that it imports, inside functions and for type checking too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*module.split(".")[: -node.level], *filter(None, [node.module])]
            named = [".".join(base), *(".".join([*base, alias.name]) for alias in node.names)]
            yield from (name for name in named if name in TREES)


def test_there_is_no_import_cycle():
    order = graphlib.TopologicalSorter({module: set(imports(module)) for module in TREES})
    assert len(list(order.static_order())) == len(TREES) > 50


def test_imports_point_upward_in_the_code_map():
    page = (Path(__file__).parents[1] / "docs" / "code.md").read_text("utf-8")
    layers = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", page, re.MULTILINE)
    for module in TREES:
        for other in imports(module):
            own, theirs = (layers.index(name.split(".")[0]) for name in (module, other))
            assert theirs <= own, (module, other)


def test_no_module_uses_anothers_private_attributes():
    others = {"_replace", "_asdict", "_exit"}  # public in NamedTuple and os, despite their names
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.id for node in nodes if isinstance(node, ast.Name)}
        used = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in used if isinstance(node.ctx, ast.Store)}
        foreign = {node.attr for node in used if re.match("_[a-z]", node.attr)} - own - others
        assert not foreign or module == "basis.host", (module, foreign)
