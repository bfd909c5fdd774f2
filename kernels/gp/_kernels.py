"""Covariance functions as pytrees, whose leaves are their parameters."""

from dataclasses import dataclass, field

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass
from jax.typing import ArrayLike

from .. import covariance
from . import _systems
from ._systems import System


def as_points(x: ArrayLike) -> Array:
    """(N, d)."""
    x = jnp.asarray(x)
    chex.assert_rank(x, {1, 2}, custom_message="points must be (N,) or (N, d)")
    return (x[:, None] if x.ndim == 1 else x).astype(jnp.result_type(x, float))


def _square(a: ArrayLike, b: ArrayLike, length: ArrayLike) -> Array:
    # Written out, the sum fuses with what follows.
    return jnp.asarray(sum(each * each for each in jnp.atleast_1d((a - b) * (1 / length))))  # type: ignore[operator]


def _as_kernel(term: "Kernel | ArrayLike") -> "Kernel":
    """A whole number becomes a float, or the kernel would have no gradient."""
    return term if isinstance(term, Kernel) else Constant(1.0 * term)


class Kernel:
    """A covariance function. Kernels add and multiply, with each other and with variances.

    A `length` is one number, or (d,) with one for each axis. For a kernel of your own, subclass
    this as a registered dataclass and define `between`.
    """

    __array_ufunc__ = None  # so that a NumPy number times a kernel is a kernel

    def between(self, a: Array, b: Array) -> Array:
        """The covariance of two points, each a number or (d,). Its derivatives hold at a = b too."""
        raise NotImplementedError

    def __call__(self, first: ArrayLike, second: ArrayLike | None = None) -> Array:
        """The (A, B) matrix for two sets of points, or for one set with itself."""
        a, b = as_points(first), as_points(first if second is None else second)
        chex.assert_equal_shape_suffix([a, b], 1)
        return jax.vmap(jax.vmap(self.between, (None, 0)), (0, None))(a, b)

    @property
    def states(self) -> int | None:
        """How many states it has as a linear system in time, if it is one."""
        return None

    def system(self, dt: Array) -> System:
        """That system, over (T,) steps."""
        raise NotImplementedError

    def __add__(self, other: "Kernel | ArrayLike") -> "Kernel":
        return Sum(self, _as_kernel(other))

    def __mul__(self, other: "Kernel | ArrayLike") -> "Kernel":
        return Product(self, _as_kernel(other))

    __radd__, __rmul__ = __add__, __mul__


@register_dataclass
@dataclass(frozen=True)
class Sum(Kernel):
    """That of the sum of two independent processes."""

    first: Kernel
    second: Kernel

    def between(self, a: Array, b: Array) -> Array:
        return self.first.between(a, b) + self.second.between(a, b)

    @property
    def states(self) -> int | None:
        return self.first.states and self.second.states and self.first.states + self.second.states

    def system(self, dt: Array) -> System:
        return _systems.added(self.first.system(dt), self.second.system(dt))


@register_dataclass
@dataclass(frozen=True)
class Product(Kernel):
    """The product of two covariances."""

    first: Kernel
    second: Kernel

    def between(self, a: Array, b: Array) -> Array:
        return self.first.between(a, b) * self.second.between(a, b)

    @property
    def states(self) -> int | None:
        return self.first.states and self.second.states and self.first.states * self.second.states

    def system(self, dt: Array) -> System:
        return _systems.multiplied(self.first.system(dt), self.second.system(dt))


@register_dataclass
@dataclass(frozen=True)
class Constant(Kernel):
    """The same variance for every pair."""

    variance: ArrayLike

    def between(self, a: Array, b: Array) -> Array:
        return jnp.asarray(self.variance, jnp.result_type(self.variance, a, float))

    @property
    def states(self) -> int:
        return 1

    def system(self, dt: Array) -> System:
        return _systems.constant(self.variance, dt)


@register_dataclass
@dataclass(frozen=True)
class Matern(Kernel):
    """`covariance.matern`. Its `smoothness` is a plain number, and no parameter.

    At ½, 3/2, 5/2 and so on it has a closed form, and in time it is a linear system.
    """

    length: ArrayLike
    smoothness: float = field(default=1.5, metadata={"static": True})

    def __post_init__(self) -> None:
        if not self.smoothness > 0:
            raise ValueError(f"smoothness must be positive, not {self.smoothness}")

    def between(self, a: Array, b: Array) -> Array:
        return covariance.matern_of_offset(
            jnp.atleast_1d((a - b) * (1 / self.length)), self.smoothness
        )

    @property
    def states(self) -> int | None:
        order = covariance.polynomial_order(self.smoothness)
        return None if order is None else order + 1

    def system(self, dt: Array) -> System:
        return _systems.matern(int(self.smoothness), self.length, dt)


@register_dataclass
@dataclass(frozen=True)
class Exponential(Matern):
    """exp(-r / length): Matérn's at ½, and in time the Ornstein-Uhlenbeck process."""

    smoothness: float = field(default=0.5, metadata={"static": True})


@register_dataclass
@dataclass(frozen=True)
class SquaredExponential(Kernel):
    """exp(-r² / 2 length²)."""

    length: ArrayLike

    def between(self, a: Array, b: Array) -> Array:
        return jnp.exp(-_square(a, b, self.length) / 2)


@register_dataclass
@dataclass(frozen=True)
class RationalQuadratic(Kernel):
    """(1 + r² / 2α length²)^-α: squared exponentials of many lengths."""

    length: ArrayLike
    alpha: ArrayLike

    def between(self, a: Array, b: Array) -> Array:
        return (1 + _square(a, b, self.length) / (2 * self.alpha)) ** -self.alpha  # type: ignore[operator]


@register_dataclass
@dataclass(frozen=True)
class Periodic(Kernel):
    """`covariance.periodic`, multiplied over the axes."""

    length: ArrayLike
    period: ArrayLike

    def between(self, a: Array, b: Array) -> Array:
        chord = jnp.sin(jnp.pi * (a - b) / self.period) * self.period / jnp.pi
        return jnp.exp(-_square(chord, 0, self.length) / 2)


@register_dataclass
@dataclass(frozen=True)
class Cosine(Kernel):
    """cos(2π (a - b) / period). Times a `Matern`, it is a cycle that slowly changes."""

    period: ArrayLike

    def between(self, a: Array, b: Array) -> Array:
        return jnp.cos(2 * jnp.pi * jnp.sum((a - b) / self.period))

    @property
    def states(self) -> int:
        return 2

    def system(self, dt: Array) -> System:
        return _systems.cosine(self.period, dt)


@register_dataclass
@dataclass(frozen=True)
class Linear(Kernel):
    """a·b / length²: a plane through the origin, with an unknown slope."""

    length: ArrayLike = 1.0

    def between(self, a: Array, b: Array) -> Array:
        return jnp.sum(a * b / self.length**2)
