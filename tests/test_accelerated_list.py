"""`accelerated.py` must reach every public array-level function, itself or through another."""

import ast
import inspect
import textwrap
from types import ModuleType

from tests import accelerated
from tests.release import surface

ON_THE_HOST = {
    "jaxtrack.inference.mcmc.sample"
}  # it takes arrays, but drives a sampler from Python


def resolved(node, names):
    if isinstance(node, ast.Name):
        return names.get(node.id)
    owner = resolved(node.value, names) if isinstance(node, ast.Attribute) else None
    return getattr(owner, node.attr, None) if isinstance(owner, ModuleType) else None


def reach(value, found):
    """Add the functions and classes of ours that the source of `value` names, and so on."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(value)))
    except (OSError, TypeError):
        return found
    names = vars(inspect.getmodule(value))
    for node in ast.walk(tree):
        named = resolved(node, names)
        if callable(named) and surface.is_ours(named) and id(inspect.unwrap(named)) not in found:
            found.add(id(inspect.unwrap(named)))
            reach(inspect.unwrap(named), found)
    return found


def array_level():
    for module in surface.public_modules():
        for name in surface.public_names(module):
            value = getattr(module, name)
            if callable(value) and not inspect.isclass(value) and surface.is_ours(value):
                is_pure = module.__name__.startswith(("jaxtrack.kernels", "jaxtrack.models"))
                if is_pure or "jax.Array" in str(inspect.signature(value)):
                    yield f"{module.__name__}.{name}", inspect.unwrap(value)


def test_every_public_array_level_function_is_lowered_for_accelerators():
    found, public = reach(accelerated, set()), dict(array_level())
    assert "jaxtrack.kernels.kalman.smooth" in public
    assert {name for name, value in public.items() if id(value) not in found} == ON_THE_HOST
