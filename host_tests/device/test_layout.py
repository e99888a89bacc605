"""The rules of docs/architecture.md for imports and for a chip's package."""

import ast
import graphlib

from backlightctl import paths

SOURCES = {
    ".".join(path.relative_to(paths.LIB).with_suffix("").parts).removesuffix(".__init__"): path
    for path in paths.LIB.rglob("*.py")
}


def imports(node):
    """The package's own modules that are imported anywhere in here, but for mypy."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return set()
    if isinstance(node, ast.ImportFrom):
        whole = [f"{node.module}.{alias.name}" for alias in node.names]
        return {name if name in SOURCES else node.module for name in whole} & SOURCES.keys()
    if isinstance(node, ast.Import):
        return {alias.name for alias in node.names} & SOURCES.keys()
    return set().union(*map(imports, ast.iter_child_nodes(node)))


def test_no_imports_go_round_in_a_circle():
    graph = {name: imports(ast.parse(path.read_bytes())) for name, path in SOURCES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_no_module_that_is_dropped_has_native_code():
    texts = {name: path.read_text(encoding="utf-8") for name, path in SOURCES.items()}
    dropped = [name for name, text in texts.items() if "\nTRANSIENT = True" in text]
    assert dropped and [name for name in dropped if "@micropython." in texts[name]] == []
