"""Each pass as one call: its form chosen for the device and batch, and its derivatives attached."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .. import _loop, _native
from .. import _small as small
from .._meshes import in_any_member
from .._native import Target
from . import (
    _backward,
    _covariance,
    _diffuse,
    _forward,
    _in_place,
    _parallel,
    _redundant,
    _sequential,
    _series,
    _wide,
)
from ._form import Choice, Form, choose
from ._forward import Filtered, Kept, Linked, Weighed
from ._model import Gaussian
from ._series import Series, shaped

_Result = TypeVar("_Result")


def _filter(form: Form, start: Gaussian, series: Series, keep: type[Kept] | None) -> Filtered[Kept]:
    if form.compact:
        return Filtered(None, *_covariance.forward(start, series, keep))  # type: ignore[arg-type]
    run = _parallel.forward if form.parallel else _sequential.forward
    first = _forward.first_state(form, start)
    if not _redundant.possible(series, tiny=form.tiny):
        return run(form, first, series, keep)

    def usual() -> Filtered[Kept]:
        return run(form, first, series, keep)._replace(end=first)

    def wide() -> Filtered[Kept]:
        return _wide.forward(first, series, keep)

    def declined() -> Filtered[Kept]:
        like = _forward.kept_like(start, series, keep)
        evidence = _series.no_evidence(start.mean)
        kept = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), like)
        return Filtered(first, evidence._replace(conflicts=evidence.conflicts + 1), kept)

    def redundant() -> Filtered[Kept]:
        slow = Form(form.target, False, False, try_unguarded=False, by_rows=True, redundant=True)
        return _sequential.forward(slow, first, series, keep)._replace(end=first)

    if _wide.applies(form, series, keep):
        found = _after_conflict(form, usual, jax.lax.cond(_wide.pays(series), wide, declined))
    else:
        found = usual()
    return _after_conflict(form, redundant, found)


def _after_conflict(
    form: Form, instead: Callable[[], Filtered[Kept]], found: Filtered[Kept]
) -> Filtered[Kept]:
    failed = in_any_member(found.evidence.conflicts > 0)
    if not form.target.one_core:
        return jax.lax.cond(failed, instead, lambda: found)  # type: ignore[no-any-return]
    # A loop of at most one turn, since on a CPU `cond` would copy the result even when it stands.
    return jax.lax.while_loop(
        lambda x: x[0], lambda _: (jnp.array(False), instead()), (failed, found)
    )[1]


def _sweep(form: Form, last: Gaussian, pass_: _backward.Backward) -> _sequential.Swept:
    return (_parallel.backward if form.parallel else _sequential.backward)(form, last, pass_)


def _call(
    function: Callable[..., _Result],
    differentiable: Callable[..., _Result],
    method: Choice,
    *arguments: object,
    like: _Result,
) -> _Result:
    """`function(form, start, series, ...)`, with results shaped `like`."""

    def chosen(target: Target, start: Gaussian, series: Series, *others: Array) -> _Result:
        return function(choose(target, method, series), start, series, *others)

    return _native.call(chosen, _as_asked(differentiable, method), *arguments, like=like)


def _as_asked(function: Callable[..., _Result], method: Choice) -> Callable[..., _Result]:
    return _loop.plainly(function) if method == "plain" else function


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def log_likelihood(start: Gaussian, series: Series, method: Choice) -> Array:
    def run(form: Form, start: Gaussian, series: Series) -> Array:
        evidence = _filter(form, start, series, None).evidence
        return _diffuse.log_likelihood(evidence, series.y.shape[2])

    return _call(run, _covariance.log_likelihood, method, start, series, like=shaped(series))


@partial(log_likelihood.defjvp, symbolic_zeros=True)
def _(method: Choice, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The change is the score's product with the tangents, which JAX can transpose."""
    (start, series), (start_change, series_change) = primals, tangents
    changes = changes_in(series_change)
    total, by_start, slopes = score(start, series, tuple(changes), method)
    # Whatever belongs to a missing coordinate may be NaN, and so may its tangent.
    seen = ~jnp.isnan(series.y[:, :, :1])
    masks = {"y": seen, "H": seen, "d": seen[..., 0], "R": seen & seen.mT}
    for name in changes.keys() & masks.keys():
        if _series.varies(series, name):
            changes[name] = jnp.where(masks[name], changes[name], 0)
    pairs = [*zip(by_start, start_change, strict=True), *((slopes[k], changes[k]) for k in changes)]
    terms = [
        inner(slope, change) for slope, change in pairs if not isinstance(change, SymbolicZero)
    ]
    return total, sum(terms, jnp.zeros_like(total))


def changes_in(tangents: Series) -> dict[str, Array]:
    """The tangents that are not known to be zero."""
    fields = tangents._asdict().items()
    return {k: a for k, a in fields if a is not None and not isinstance(a, SymbolicZero)}


def inner(a: Array, b: Array) -> Array:
    """Not a sum of products, which jax 0.10.2 can miscompile when it is large."""
    return jnp.vdot(a, b, precision=jax.lax.Precision.HIGHEST)


def score(
    start: Gaussian, series: Series, wanted: tuple[str, ...], method: Choice
) -> tuple[Array, Gaussian, dict[str, Array]]:
    """The log-likelihood, and its derivatives in the start and in the `wanted` fields."""
    sets = series.y.shape[2]

    def run(
        form: Form, start: Gaussian, series: Series
    ) -> tuple[Array, Gaussian, dict[str, Array]]:
        _, evidence, kept = _filter(form, start, series, Weighed)
        moments = _diffuse.moments(_diffuse.solve(evidence.gram, sets))
        last = jax.tree.map(jnp.zeros_like, start)
        swept = _sweep(form, last, _backward.scoring(series, kept, moments, wanted))
        by_start = _backward.start_slopes(swept.earliest, moments, sets)
        return _diffuse.log_likelihood(evidence, sets), by_start, field_slopes(swept)

    def differentiable(start: Gaussian, series: Series) -> tuple[Array, Gaussian, dict[str, Array]]:
        def of(start: Gaussian, fields: dict[str, Array]) -> Array:
            return _covariance.log_likelihood(start, series._replace(**fields))

        total, slopes = jax.value_and_grad(of, (0, 1))(
            start, {k: getattr(series, k) for k in wanted}
        )
        return total, *slopes

    like = shaped(series), start, {name: getattr(series, name) for name in wanted}
    return _call(run, differentiable, method, start, series, like=like)


def field_slopes(swept: _sequential.Swept) -> dict[str, Array]:
    """A scoring pass's results in the shapes of the fields: no transition leads to the first row."""
    varying = {k: a[1:] if k in _series.TRANSITIONS else a for k, a in swept.outputs.items()}
    return varying | swept.total


def filter(start: Gaussian, series: Series, method: Choice, keep: type[Kept]) -> tuple[Array, Kept]:
    """The log-likelihood, and a `Marginal` or an `Explained` for each row."""

    def run(form: Form, start: Gaussian, series: Series) -> tuple[Array, Kept]:
        _, evidence, kept = _filter(form, start, series, keep)
        return _diffuse.log_likelihood(evidence), kept

    def differentiable(start: Gaussian, series: Series) -> tuple[Array, Kept]:
        evidence, kept = _covariance.forward(start, series, keep)
        return _diffuse.log_likelihood(evidence), kept

    like = shaped(series), _forward.kept_like(start, series, keep)
    return _call(run, differentiable, method, start, series, like=like)


def smooth(start: Gaussian, series: Series, method: Choice) -> tuple[Gaussian, Array]:
    """Means (T, n, sets) and covariances (T, n, n), and the log-likelihood."""
    (steps, _, sets), n = series.y.shape, len(start.cov)

    def run(form: Form, start: Gaussian, series: Series) -> tuple[Gaussian, Array]:
        if _in_place.applies(form, start, series):
            usual = partial(run, form._replace(try_unguarded=False), start, series)
            return _in_place.smooth(form, start, series, usual)
        last = jax.tree.map(jnp.zeros_like, start)
        pass_: _backward.Backward
        if form.compact:
            _, evidence, weighed = _filter(form, start, series, Weighed)
            pass_ = _backward.adjusting(series, weighed, _diffuse.solve(evidence.gram, sets))
        else:
            _, evidence, kept = _filter(form, start, series, Linked)
            last = last._replace(cov=jnp.diag(small.diagonal(kept.factor[-1])))
            pass_ = _backward.smoothing(kept, _diffuse.solve(evidence.gram, sets))
        return _sweep(form, last, pass_).outputs, _diffuse.log_likelihood(evidence, sets)

    like = Gaussian(shaped(series, steps, n, sets), shaped(series, steps, n, n)), shaped(series)
    return _call(run, _covariance.smooth, method, start, series, like=like)


@partial(jax.custom_jvp, nondiff_argnums=(4,))
def sample(
    start: Gaussian, series: Series, normals: Array, start_normals: Array, method: Choice
) -> Array:
    """A path (T, n), from standard normals for each state (T, n, 1) and for a diffuse start.

    The filter is a call of its own, so that a `vmap` over the normals runs it once.
    """

    def forward(target: Target, start: Gaussian, series: Series) -> tuple[Array, Linked]:
        _, evidence, kept = _filter(choose(target, method, series), start, series, Linked)
        return evidence.gram, kept

    def draw(target: Target, series: Series, kept: Linked, weights: Array, normals: Array) -> Array:
        form = choose(target, method, series)
        z = jnp.sqrt(small.diagonal(kept.factor[-1]))[:, None] * normals[-1]
        pass_ = _backward.sampling(kept, weights, normals, tiny=form.tiny)
        return _sweep(form, Gaussian(z, jnp.zeros_like(kept.factor[0])), pass_).outputs

    n, k = start.mean.shape
    like = shaped(series, k, k), _forward.kept_like(start, series, Linked)
    gram, kept = _native.call(forward, None, start, series, like=like)
    weights = _diffuse.draw(_diffuse.solve(gram), start_normals)
    return _native.call(
        draw, None, series, kept, weights, normals, like=shaped(series, len(normals), n)
    )


@sample.defjvp
def _(method: Choice, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    start, series, normals, start_normals = primals
    path = sample(start, series, normals, start_normals, method)
    return path, jax.jvp(_as_asked(_covariance.sample, method), primals, tangents)[1]
