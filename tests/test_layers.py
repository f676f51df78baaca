"""The Python modules import one way. `rust/core/tests/layers.rs` holds the core to the same."""

import ast
import graphlib
from pathlib import Path

import kswap

ROOT = Path(kswap.__file__).parent
#: Above these are the estimators, Dask, the plots and the command.
LAYERS = [("_state",), ("_bridge", "_core"), ("_search",), ("_inputs",), ("_storage",), ("_api",)]


def name_of(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def imports():
    """Imports for type checking count too."""
    files = {name_of(path): path for path in ROOT.rglob("*.py*") if path.suffix in (".py", ".pyi")}
    graph = {}
    for name, path in files.items():
        graph[name] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                named = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {module if module in files else node.module for module in named}
    return {name: used & files.keys() for name, used in graph.items()}


def test_there_is_no_cycle():
    order = list(graphlib.TopologicalSorter(imports()).static_order())
    assert order.index("kswap._core") < order.index("kswap._api._clustering") < order.index("kswap")


def test_each_part_of_the_library_uses_only_those_before_it():
    def level(module):
        part = module.removeprefix("kswap.").split(".")[0]
        return next((at for at, parts in enumerate(LAYERS) if part in parts), None)

    for name, used in imports().items():
        if name.startswith("kswap._") and name != "kswap.__main__":
            assert level(name) is not None, f"{name} has no place in LAYERS"
            above = [m for m in used if level(m) is None or level(m) > level(name)]
            assert not above, name


def test_each_folder_of_the_command_uses_only_those_before_it():
    """The files that lie in `cli` itself come first, and only `main` uses the folders."""
    folders = ["table", "columns", "formats", "commands"]

    def level(module):
        folder = module.split(".")[2]
        return -1 if folder.startswith("_") else folders.index(folder)

    for name, used in imports().items():
        if name.startswith("kswap.cli."):
            above = [m for m in used if m.startswith("kswap.cli.") and level(m) > level(name)]
            assert not above, name


def test_the_command_uses_only_the_public_interface():
    for name, used in imports().items():
        if name.startswith("kswap.cli"):
            others = {module for module in used if not module.startswith("kswap.cli")}
            assert others <= {"kswap", "kswap.batches", "kswap.geo"}, name
    files = (ROOT / "cli").rglob("*.py")
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_bytes()))]
    for node in (node for node in nodes if isinstance(node, ast.ImportFrom)):
        public = {m.__name__: m.__all__ for m in (kswap, kswap.batches, kswap.geo)}.get(node.module)
        assert public is None or {alias.name for alias in node.names} <= set(public)
    # Apart from its own, it uses the private names of named tuples and of openpyxl.
    allowed = {"_asdict", "_fields", "_make", "_replace", "_value", "_date_formats"}
    classes = (node for node in nodes if isinstance(node, ast.ClassDef))
    allowed |= {part.name for node in classes for part in node.body if hasattr(part, "name")}
    for node in (node for node in nodes if isinstance(node, ast.Attribute)):
        if node.attr.startswith("_") and not node.attr.startswith("__"):
            assert ast.unparse(node.value) == "self" or node.attr in allowed, ast.unparse(node)
