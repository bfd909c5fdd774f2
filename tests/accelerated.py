"""Every array-level function, with small arguments: name -> (function, arguments)."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import Predictive

from benchmarks import city
from jaxtrack import factor, selection
from jaxtrack.factor._adaptive import _model as adaptive
from jaxtrack.factor._adaptive._gibbs import AdaptiveGibbs
from jaxtrack.fields import langevin, terms
from jaxtrack.fields._thesis import _mixture, _sums
from jaxtrack.kernels import (
    attitude,
    bspline,
    covariance,
    draws,
    gp,
    kalman,
    kde,
    markov,
    nonlinear,
    sde,
)
from jaxtrack.models import calibrated, hmm, ouf, ranges
from jaxtrack.models import steps as step_selection
from jaxtrack.models import switching as default_path
from jaxtrack.paths import bridge, chbb, downscale, drifting, gou, movement, statespace, switching
from tests.paths import test_switching
from tests.paths.test_state_models import make_rows

RNG, KEY = np.random.default_rng(0), np.array([0, 1], np.uint32)
POINTS, WEIGHTS, AXIS = RNG.random((40, 2)), RNG.random(40), np.linspace(0, 1, 9)
TIME, WALK = np.cumsum(WEIGHTS + 0.1), RNG.normal(size=(300, 2)).cumsum(axis=0)
EYE, KNOTS, VECTORS = np.eye(2), np.array([0, 15, 39]), RNG.normal(size=(2, 40, 3))
LARGE = kalman.Model(np.zeros(13), *[np.eye(13)] * 3, np.eye(2, 13), kalman.Diagonal(np.ones(2)))
LINEAR = kalman.Model(np.zeros(2), EYE, 0.99 * EYE, EYE, EYE, EYE + 0.5, diffuse=EYE[:, :1])
FIXES = bridge.Fixes(TIME, WALK[:40, 0], 0.1 + 0 * TIME, WALK[:40].sum(axis=1))
TERMS = [
    terms.QuadraticTerm(POINTS[0]),
    terms.SplineTerm(np.zeros(2), np.ones(2), 4),
    terms.AttractionTerm(None, 0),
    terms.CovariateTerm(AXIS, AXIS, RNG.random((9, 9))),
]
STEPS = terms.Steps(POINTS, WALK[:40], WEIGHTS + 0.1, POINTS[::-1, None])
THETA = RNG.normal(size=23)


def chosen_steps(length, turn, habitat):
    kernel = step_selection.tentative(length, turn)
    lengths, turns = step_selection.available(kernel, length, turn, 7)
    design = jnp.stack([habitat, lengths, jnp.log(lengths), jnp.cos(turns)], axis=-1)
    owner, curves = jnp.arange(len(length)) % 2, jnp.eye(1, 4, dtype=bool)
    fit = step_selection.fit(design, curves=curves, individual=owner, individuals=2)
    each = [
        f(fit.coefficients, design) for f in (step_selection.log_likelihood, step_selection.chances)
    ]
    return fit, each, step_selection.corrected(kernel, *fit.coefficients[1:])


def in_a_field(time, position, basis):
    moves = langevin.Moves.of(time, position)
    fit = langevin.fit(moves, basis)
    movement, slopes = fit.model.motion.movement, jnp.ones((len(moves.steps.dt), 2, 1), time.dtype)
    return (
        fit,
        langevin.step_log_density(fit.model, moves, basis),
        langevin.transition(movement, moves.steps.dt),
        langevin.shifts(movement, moves.steps, slopes, 0 * slopes[:, 0, 0]),
    )


def kernel_densities(points, weights, axis):
    grids = [f(points, weights, axis, axis, 0.2) for f in (kde.on_grid, kde.binned)]
    round_ = kde.circular_weights(points[:, 0], weights, axis, axis, 0.1)
    return grids, kde.at_points(points, weights, points, 0.2), round_


def kalman_summaries(model, y):
    online = kalman.step(kalman.Gaussian(model.m0, model.P0), y[0], *model[2:6])
    return (
        online,
        kalman.innovations(model, y),
        kalman.forecast(model, y, 2),
        kalman.is_valid(model),
        kalman.lag_one_covariance(model, y),
        kalman.pad(model, y, len(y) + 2),
        kalman.stack([model, model], [y, y[:5]]),
    )


def hidden_states(key, chain, log_densities):
    gradient = jax.grad(markov.log_likelihood)(chain, log_densities)
    paths = markov.sample(key, chain, log_densities), markov.viterbi(chain, log_densities)
    return gradient, [f(chain, log_densities) for f in (markov.filter, markov.smooth)], paths


def behaving(key, step, turn, covariates):
    model = hmm.Model(terms=(hmm.Terms("transition", (0,), ((2,),)),), individuals=2)
    data = hmm.Data({"step": step, "turn": turn}, {"transition": covariates})
    fitted = hmm.fit(data, model=model, starts=2)
    given = fitted.individuals, data
    density = hmm.log_density(*given, model=model)
    return fitted, density, hmm.decode(*given, model=model), hmm.simulate(key, *given, model=model)


def correlations(points, lengths):
    one = (covariance.exponential, covariance.squared_exponential)
    two = (covariance.periodic, covariance.matern)
    return [covariance.matrices(f, points, *[lengths] * (1 + (f in two))) for f in (*one, *two)]


def processes(time, y):
    kernel = 2 * gp.Matern(1.5) + gp.Exponential(3.0)
    surface = gp.SquaredExponential(1.0) * gp.Periodic(2.0, 5.0), jnp.stack([time, y], axis=1)
    return gp.condition(kernel, time, y, 0.5, solver="kalman"), gp.log_likelihood(*surface, y, 0.5)


def bent(y):
    eye = jnp.eye(2)
    return nonlinear.Model(y[0], eye, lambda x: x + 0.1 * jnp.sin(eye @ x), eye, jnp.arcsinh, eye)


def estimated(key, y):
    likelihoods = nonlinear.log_likelihood(bent(y), y), nonlinear.particle.filter(key, bent(y), y)
    drawn = gp.sample(key, gp.SquaredExponential(1.0), y)
    return likelihoods, nonlinear.particle.smooth(key, bent(y), y), drawn


def melded_in_a_field(key, field, rows):
    _, grid = drifting.variances(jnp.zeros(4), field, rows, rows.position)
    path = drifting.smooth(grid.mode, field, rows, rows.position)
    return drifting.sample(key, grid.mode, field, rows, path.mean)


def transitions(rate, dt):
    both = (sde.ornstein_uhlenbeck, sde.integrated_ornstein_uhlenbeck)
    foraging = sde.ornstein_uhlenbeck_foraging(rate[0, 0], rate[0, 1], dt)
    return [f(rate[0, 0], dt) for f in both], foraging, sde.linear(-rate, rate, dt)


def orientations(a, b):
    up = jnp.array([0.0, 0, 1])
    return attitude.wahba(attitude.running_mean(a, 2), b, up, attitude.magnetic_field(10.0, 60.0))


def heterogeneous(time, path):
    tests = (chbb.likelihood_ratio, chbb.kl_divergence, chbb.log_bayes_factor, chbb.posterior)
    density = chbb.log_density(chbb.estimate(time, path, KNOTS), time, path, KNOTS)
    return density, [test(time, path, KNOTS) for test in tests]


def foretelling(key, data, ahead):
    return Predictive(factor.dynamic.model, num_samples=1)(key, data, ahead)["log_rate"]


def potentials(own, theta, steps):
    density = terms.log_likelihood(own, theta, 2.0, steps)
    return density, _sums._gram(own, theta, steps), terms.regression(own, theta, steps)


def bridged(fixes):
    fit = bridge.posterior(fixes)
    return bridge.predict(fit, fixes, fixes.time, fixes.reckoned), fit


def moments(model, theta, rows):
    density = statespace.log_density(theta, rows, model=model)
    return density, statespace.moments(theta, rows, model=model)


def inferred(model, key, theta, rows):
    solution, _ = statespace.fit(rows, theta, jnp.eye(len(theta)), model=model)
    grid = statespace.around(solution.params, rows, model=model)
    return statespace.predict(grid, rows, model=model), statespace.sample(
        key, grid, rows, model=model
    )


def melded(key, time, position, sd, reckoned):
    fit = calibrated.fit(time, position, sd, reckoned)
    density = calibrated.log_density(fit.grid.mode[-1], time, position, sd, reckoned)
    return density, calibrated.sample(key, fit, time, reckoned)


def sampled(key, mean):
    scale = jnp.exp(mean)
    noise = draws.truncated_normal(key, mean, scale, 0.0, 3.0)
    gaussian = draws.canonical_normal(noise, jnp.diag(scale), mean)
    return gaussian, draws.inverse_gamma(key, 2.0, scale), draws.accepts(key, mean)


def step(kernel, key, data):
    state = kernel.sample(kernel.init(key, 1, None, (data,), {}), (data,), {})
    return state.z, kernel.summarise(state.params, data)


def smoothed(key, time, position, sd):
    fit = default_path.fit(time, position, sd, form=default_path.Form(shared=False))
    density = default_path.log_density(fit.parameters, fit)
    return density, default_path.predict(fit, time), default_path.draw(key, fit, time)


def ranged(key, time, position, sd):
    fit = ouf.fit(time, position, sd)
    process = ouf.autocorrelation(fit.parameters, time), ouf.simulate(key, time, fit.parameters)
    density = ouf.log_density(fit.parameters, time, position, sd)
    paths = ouf.predict(fit, time), ouf.draw(key, fit, time)
    return density, process, ouf.intervals(fit), paths, densities(fit, time, position)


def densities(fit, time, position):
    spread = ranges.smoothing(fit, time, position)
    use, turn = ranges.use(fit, spread), jnp.eye(2, dtype=time.dtype)
    limits = ranges.area_limits(fit, ranges.area_dof(fit, spread, 0.95))
    maps = ranges.home_range(spread), ranges.to_come(fit, spread), ranges.plain_kde(position)
    sample = ranges.Sample(position, spread.weights, jnp.arange(len(time)) // 10)
    widths = sample, spread.bandwidth / 4, 8 * spread.bandwidth
    routine = ranges.routine(*widths).density, ranges.likeliest_width(*widths)
    return (
        [each.area(0.9) for each in (*maps, routine[0])],
        routine[1],
        limits,
        ranges.overlap(use, use, turn, turn[0]),
    )


def regimes(key, parameters, steps):
    model = test_switching.ROUND
    labels = switching.sample_labels(key, parameters, steps, model=model, sweeps=1)
    labels = jax.tree.map(lambda a: a[0], labels)
    flat = parameters.flat()
    prior = switching.Prior(flat, jnp.diag(jnp.ones_like(flat)))
    given = parameters, steps, labels
    return (
        switching.log_density(parameters, steps, prior, model=model),
        switching.moments(*given, model=model),
        switching.draw(key, *given, model=model),
    )


def deviance(model, theta, rows):
    return downscale.dic(
        statespace.around(theta, rows, model=model, integrate=False), rows, model=model
    )


REGIMES, REGIME_STEPS, _ = test_switching.example(test_switching.ROUND)
MODELS = {
    "ctcrw": (movement.Movement("ctcrw", coupled=True, tails=4.0), 2, make_rows(2)),
    "calibrated": (calibrated.Calibrated(True, 4.0), 7, make_rows(2, calibrated.Setting(1.0, 2.0))),
    "gou": (gou.GOU(), gou.SIZE, make_rows(1, gou.Setting(np.array([4, 2, 5, 3]), 0.0, 10.0, 2.0))),
    "downscale": (
        downscale.Downscale(2),
        7,
        make_rows(1, downscale.Setting(np.array([1, 3]), 2.0)),
    ),
}
SPEC, CITY = factor.Spec(2), city.simulate(8, 30, 0.5)
COUNTS = factor.prepare(
    np.where(RNG.random((30, 8, 4)) < 0.02, np.nan, CITY.y[..., :4]),
    SPEC,
    neighbours=CITY.neighbours,
    calendar=RNG.integers(-1, 2, (32, 1)).astype(float),
    design=np.ones((32, 1)),
    profile=np.ones((8, 4)),
    horizon=2,
)
TOWN = factor.dynamic.prepare(
    np.random.default_rng(1).poisson(50, (14, 3)), "2024-01-01", 2, factors=2, window=8
)
CURVES = adaptive.Data(
    y=CITY.y[:4, :3, :6].swapaxes(0, 1),
    seen=np.arange(12).reshape(3, 4) != 5,
    heavy=np.ones(3, bool),
    days=adaptive.days_of(np.arange(5), np.zeros((5, 0))),
    centre=np.ones((3, 1)),
    axes=np.full((3, 1), 3**-0.5),
)
PLOTS = selection.prepare(
    np.maximum(VECTORS[0, :, :2], 0), VECTORS[1], POINTS, selection.Basis.of(POINTS, 6)
)

# These give the same numbers in either precision.
EXACT = {
    "kde": (kernel_densities, (POINTS, WEIGHTS, AXIS)),
    "covariance": (correlations, (POINTS, WEIGHTS[:3] + 0.5)),
    "gp": (processes, (TIME, WALK[:40, 0])),
    "nonlinear filter": (lambda y: nonlinear.filter(bent(y), y, rule="unscented")[:3], (POINTS,)),
    "sde": (transitions, (EYE + 0.3, WEIGHTS)),
    "attitude": (orientations, tuple(VECTORS)),
    "bspline": (
        lambda x: [bspline.basis(x, 6, 4, derivative=d) for d in (False, True)],
        (WEIGHTS,),
    ),
    "chbb": (heterogeneous, (TIME, WALK[:40, 0])),
    "selection density": (
        selection.log_likelihood,
        (np.full((len(PLOTS.x), PLOTS.basis.shape[1], 2), 0.1), EYE, PLOTS.y, PLOTS),
    ),
    "potentials": (potentials, (TERMS, THETA, STEPS)),
}
EXACT |= {n: (partial(moments, m), (np.zeros(size), rows)) for n, (m, size, rows) in MODELS.items()}
# These draw random numbers or search. Other tests check them in float32.
OTHERS = {
    "kalman": (lambda *a: [f(*a) for f in (kalman.filter, kalman.smooth)], (LINEAR, WALK)),
    "kalman gradient": (jax.grad(kalman.log_likelihood), (LINEAR, WALK)),
    "kalman sample": (kalman.sample, (KEY, LINEAR, WALK)),
    "kalman summaries": (kalman_summaries, (LINEAR, WALK[:20])),
    "kalman many states": (jax.grad(kalman.log_likelihood), (LARGE, WALK[:20])),
    "nonlinear smoother": (lambda y: nonlinear.smooth(bent(y), y), (np.tile(POINTS, (26, 1)),)),
    "particles": (estimated, (KEY, POINTS)),
    "meld in a field": (
        melded_in_a_field,
        (
            KEY,
            drifting.Field(-EYE[0], EYE.sum(axis=0), WALK[:25].reshape(5, 5, 2)),
            drifting.Rows(TIME, POINTS, np.tile(EYE, (40, 1, 1)), WALK[:40]),
        ),
    ),
    "markov": (hidden_states, (KEY, markov.Model(EYE[0], (EYE + 1) / 3), WALK[:64])),
    "behaviour": (behaving, (KEY, WEIGHTS, WALK[:40, 0], WALK[:40])),
    "draws": (sampled, (KEY, WALK[:20, 0])),
    "bridge": (lambda k, f: bridge.sample(k, bridged(f)[1], f, f.time, f.value), (KEY, FIXES)),
    "chbb paths": (lambda k, t, v: chbb.simulate(k, t, KNOTS, v), (KEY, TIME, WEIGHTS[:3])),
    "fitted path": (partial(inferred, MODELS["ctcrw"][0]), (KEY, np.zeros(2), MODELS["ctcrw"][2])),
    "deviance": (partial(deviance, MODELS["downscale"][0]), (np.zeros(7), MODELS["downscale"][2])),
    "smooth": (smoothed, (KEY, 3600 * TIME, WALK[:40], WEIGHTS)),
    "ouf": (ranged, (KEY, 3600 * TIME, WALK[:40], WEIGHTS)),
    "meld": (melded, (KEY, TIME, WALK[:40], WEIGHTS, calibrated.Reckoned(TIME, WALK[40:80]))),
    "regimes": (regimes, (KEY, REGIMES, test_switching.series(REGIME_STEPS))),
    "steps": (chosen_steps, (WEIGHTS, POINTS[:, 0], WALK[:160].reshape(40, 8))),
    "langevin": (
        in_a_field,
        (
            TIME,
            POINTS,
            langevin.Basis(langevin.Bumps.among(POINTS, 8), [langevin.Map.of(POINTS, 0, 1, 0.1)]),
        ),
    ),
    "field paths": (
        terms.simulate,
        (KEY, TERMS, THETA[None], np.ones(1), np.ones(1), POINTS[0], WEIGHTS, STEPS.targets),
    ),
    "mixture": (
        _mixture._em,
        (VECTORS.swapaxes(0, 1), EYE, RNG.random((1, 2, 40)), np.ones((1, 40))),
    ),
    "factor": (partial(step, factor.FactorGibbs(SPEC, smooth=True)), (KEY, COUNTS)),
    "adaptive factor": (partial(step, AdaptiveGibbs()), (KEY, CURVES)),
    "dynamic factor": (partial(step, factor.dynamic.DynamicGibbs()), (KEY, TOWN[0])),
    "dynamic factor model": (foretelling, (KEY, *TOWN)),
    "selection": (partial(step, selection.SelectionGibbs()), (KEY, PLOTS)),
    "additive selection": (
        partial(step, selection.AdditiveGibbs()),
        (
            KEY,
            selection.prepare_additive(
                PLOTS.y, VECTORS[1], POINTS, ["count", "zero-inflated"], rank=6
            ),
        ),
    ),
    "generalised selection": (
        partial(step, selection.GeneralisedGibbs(censored=True)),
        (KEY, selection.generalise(PLOTS, ["count", "zero-inflated"], place=np.arange(40) // 2)),
    ),
}
