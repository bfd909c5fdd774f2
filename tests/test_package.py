"""Promises about importing and packaging."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import jaxtrack
from tests.private_imports import trespasses

ROOT = Path(__file__).parent.parent


def python(code):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from jaxtrack.cli import main; main(['--help'], standalone_mode=False);"
        "print(sorted({'jax', 'numpy', 'pandas', 'matplotlib'} & set(sys.modules)))"
    )
    assert python(code).splitlines()[-1] == "[]"


def test_importing_changes_no_jax_setting():
    code = (
        "import jax; before = dict(jax.config.values); from jaxtrack import *;"
        "print([k for k, v in before.items() if jax.config.values[k] != v])"
    )
    assert python(code).strip() == "[]"


def test_the_models_import_only_the_jax_stack():
    others = ["pandas", "pyarrow", "pyproj", "xarray", "matplotlib", "click", "platformdirs"]
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({[*others, 'threadpoolctl']}));"
        "import importlib, pkgutil, jaxtrack.inference, jaxtrack.models as models;"
        "found = pkgutil.walk_packages(models.__path__, 'jaxtrack.models.');"
        "print(all(importlib.import_module(each.name) for each in found))"
    )
    assert python(code).strip() == "True"


def test_the_wheel_lists_every_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    found = {
        ".".join(path.parent.relative_to(ROOT).parts).replace("kernels", "jaxtrack.kernels")
        for folder in ("jaxtrack", "kernels")
        for path in (ROOT / folder).rglob("__init__.py")
        if not path.is_relative_to(ROOT / "jaxtrack" / "kernels")
    }
    assert found == set(project["tool"]["setuptools"]["packages"])
    assert project["project"]["version"] == jaxtrack.__version__


@pytest.mark.parametrize(
    ("package", "line", "private"),
    [
        ("jaxtrack.fields", "from ..data._errors import count", True),
        ("jaxtrack.fields", "from ..inference import _batch", True),
        ("jaxtrack.fields", "import jaxtrack.io._tables", True),
        ("jaxtrack.paths._melding", "from .._fitting._run import Request", True),
        ("jaxtrack.paths._melding", "from ..statespace import _each", True),
        ("jaxtrack.kernels.kalman", "from .._small import outer", False),
        ("jaxtrack.paths._melding", "from .._fitting import Request", False),
        ("jaxtrack.cli", "from .._batching import batch", False),
    ],
)
def test_the_lint_knows_a_private_import(package, line, private):
    assert bool(list(trespasses(package, f"def later():\n    {line}"))) == private
