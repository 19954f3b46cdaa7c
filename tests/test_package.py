import ast
import re
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parents[1]


def modules_after(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(run.stdout.splitlines()[-1].split())


@pytest.fixture(scope="module")
def modules():
    paths = [path for top in ("hawkes", "kernels", "datasets") for path in (ROOT / top).rglob("*.py")]
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts).removeprefix("hawkes.") for path in paths]
    return {
        f"hawkes.{name}": ast.parse(path.read_text("utf-8")) for name, path in zip(names, paths, strict=True)
    }


def test_no_two_classes_share_a_name(modules):
    names = Counter(
        node.name for tree in modules.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_no_modules_import_each_other_even_late(modules):
    imports = nx.DiGraph(
        (module, f"{node.module}.{alias.name}" if f"{node.module}.{alias.name}" in modules else node.module)
        for module, tree in modules.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    )
    assert [cycle for cycle in nx.strongly_connected_components(imports) if len(cycle) > 1] == []


def test_the_architecture_names_files_that_exist():
    named = re.findall(r"`(\w+/[\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text("utf-8"))
    assert named
    assert [path for path in named if not any((top / path).exists() for top in (ROOT, ROOT / "hawkes"))] == []


def test_every_subpackage_is_listed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(
            path.parent.relative_to(ROOT).parts
            if top == "hawkes"
            else ("hawkes", *path.parent.relative_to(ROOT).parts)
        )
        for top in ("hawkes", "kernels", "datasets")
        for path in (ROOT / top).rglob("__init__.py")
    }
    assert set(listed) == found


@pytest.mark.parametrize("code", ["import hawkes", "from hawkes.cli.main import main; main(['--help'])"])
def test_starting_loads_no_heavy_library(code):
    assert not modules_after(code) & {"jax", "matplotlib", "dask", "numpy", "numba", "pandas"}


def test_clustering_loads_neither_jax_nor_matplotlib_nor_dask():
    code = "import hawkes; hawkes.StreamClustering().fit(hawkes.datasets.planted_groups(6, 2, 5000).events)"
    assert not modules_after(code) & {"jax", "matplotlib", "dask"}


def test_the_fit_command_loads_no_library_that_it_can_do_without(tmp_path):
    table = tmp_path / "events.csv"
    table.write_text("time,stream\n" + "".join(f"{n**1.1},{'ab'[n % 3 > 0]}\n" for n in range(40)))
    code = f"from hawkes.cli.main import main; sys.argv[1:] = ['fit', {str(table)!r}]; main()"
    unneeded = {"sklearn", "scipy.stats", "scipy.optimize", "h5py", "jax", "matplotlib", "dask"}
    assert not modules_after(code) & unneeded


@pytest.mark.parametrize("name", ["kernels", "datasets"])
def test_the_bare_names_are_refused(name):
    run = subprocess.run([sys.executable, "-c", f"import {name}"], cwd=ROOT, capture_output=True, text=True)
    assert f"Import this package as hawkes.{name}" in run.stderr
