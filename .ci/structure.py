"""Checks the structure of src/: layers, import cycles, and what the engine may not know.

It follows each path that starts with `crate::` or `super::` through any re-exports, to the file that
defines the item. Tests are left out.
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent / "src"

# From the top down. A module may use only those in later rows.
LAYERS = [
    ["cli"],
    ["client", "formats", "index", "server"],
    ["replication"],
    ["database"],
    ["store"],
    ["collection"],
    ["geometry"],
    ["kdtree"],
    ["support"],
]
DEPTH = {module: depth for depth, layer in enumerate(LAYERS) for module in layer}

ENGINE = {"replication", "database", "store", "collection", "geometry", "kdtree"}
NOT_IN_ENGINE = {
    "a flag": r'"[^"\n]*--(?!locked)[a-z]{3,}',
    "metrics": r"\bprometheus\b",
    "the allocator": r"\ballocator\b|mimalloc",
    "gRPC": r"\btonic\b",
}

Module = tuple[str, ...]


def read_modules() -> dict[Module, str]:
    """The code of each file, without its comments and its tests."""
    modules = {}
    for file in SOURCE.rglob("*.rs"):
        module = file.relative_to(SOURCE).with_suffix("").parts
        if {"tests", "testing", "fuzz", "lib", "main"}.isdisjoint(module):
            code = file.read_text().split("#[cfg(test)]\nmod tests {")[0]
            modules[module[:-1] if module[-1] == "mod" else module] = re.sub(r"(?m)^\s*//.*", "", code)
    return modules


def expand(tree: str) -> Iterator[str]:
    """Turns `a::{b, c::{d, e}}` into its three paths."""
    innermost = re.search(r"([\w:]+)::\{([^{}]*)\}", tree)
    if innermost:
        items = [item.strip() for item in innermost[2].split(",") if item.strip()]
        joined = ",".join(f"{innermost[1]}::{item}" for item in items)
        yield from expand(tree[: innermost.start()] + joined + tree[innermost.end() :])
    else:
        yield from (path.strip().removesuffix("::self") for path in tree.split(",") if path.strip())


def imports(code: str) -> Iterator[str]:
    for tree in re.findall(r"\buse ([^;]+);", code):
        yield from expand(tree)


def resolve(modules: dict[Module, str], start: Module, path: str) -> Module | None:
    """The file that defines what `path` names, or None if that is in another crate."""
    here = start
    for at, name in enumerate(path.split(" as ")[0].split("::")):
        if name == "crate":
            here = ()
        elif name == "super":
            here = here[:-1]
        elif (*here, name) in modules:
            here = (*here, name)
        elif at == 0:
            return None
        else:
            for imported in imports(modules.get(here, "")):
                if re.split("::| as ", imported)[-1] == name:
                    return resolve(modules, here, imported)
            break
    return here


def problems() -> Iterator[str]:
    modules = read_modules()
    uses: dict[Module, set[Module]] = {}
    for module, code in modules.items():
        name = "/".join(module)
        inline = re.findall(r"\b(?:crate|super)(?:::\w+)+\b(?!::\{)", re.sub(r"\buse [^;]+;", "", code))
        found = (resolve(modules, module, path) for path in [*imports(code), *inline])
        uses[module] = {used for used in found if used and used != module}
        for used in uses[module]:
            if used[0] != module[0] and DEPTH[used[0]] <= DEPTH[module[0]]:
                yield f"{name} uses {'/'.join(used)}, which is not in a lower layer"
        for what, pattern in NOT_IN_ENGINE.items():
            if module[0] in ENGINE and re.search(pattern, code):
                yield f"{name} names {what}, which the engine must leave to its callers"
    try:
        TopologicalSorter(uses).prepare()
    except CycleError as cycle:
        yield "these import each other: " + " <- ".join("/".join(module) for module in cycle.args[1])


if __name__ == "__main__":
    sys.exit("\n".join(problems()) or None)
