"""The sampler for any mix of families, with or without a level for each place."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from ...inference import either
from ...inference.mcmc import Gibbs
from ...kernels import draws, full_precision, outer
from ._corrected import Terms, omega_priors, update_blocks, update_surfaces, usual_grams
from ._covariate import VARYING, Covariate, draw_hyperparameters
from ._generalised_model import GeneralisedData, GeneralisedParams
from ._gibbs import Params, SelectionGibbs, coefficients, first_params, impute
from ._latent import Latent, Point, Response, Shear, likelihood, point_at
from ._model import latent_mean
from ._noise import stretch_levels, stretch_noise, update_levels, update_noise, update_tails
from ._surface_prior import Wishart, draw_bartlett, from_bartlett
from ._variates import SweepNoise, Variates, draw_sweep_noise

_SETTLING_SWEEPS, _LONGEST_WITHOUT_GRAMS = 40, 100


@dataclass(frozen=True)
class GeneralisedGibbs(Gibbs[GeneralisedData, GeneralisedParams]):
    """Run it like `SelectionGibbs`, on `generalise(prepare(...), families)`. It needs a warm-up.

    `censored` says whether any response is zero-inflated, and `heavy` whether any is Student's.
    """

    censored: bool = False
    heavy: bool = False

    @full_precision
    def start(self, key: Array, data: GeneralisedData, chain: Array | int = 0) -> GeneralisedParams:
        regression, responses, _, visits, _ = jax.tree.map(jnp.asarray, data)
        first = first_params(key, regression, chain, self.censored)
        mean = latent_mean(coefficients(first, regression), regression).T
        z = jax.vmap(_first_latent)(responses, first.z.T, mean)
        return GeneralisedParams(
            covariates=first.covariates,
            residual_covariance=first.residual_covariance,
            zero_inflation=jnp.where(responses.censored, first.zero_inflation, 0),
            level_variance=jnp.full(len(z), 0.3, z.dtype),
            latent=Latent(z, z - mean, jnp.zeros((len(z), len(visits)), z.dtype)),
            tails=jnp.ones_like(z),
            information=jnp.where(
                responses.pinned, 1, jax.vmap(likelihood)(z, responses).information
            ),
            grams=jnp.zeros((len(z), *regression.gram.shape), z.dtype),
            sweeps=jnp.zeros((), jnp.int32),
        )

    @full_precision
    def sweep(
        self, key: Array, params: GeneralisedParams, data: GeneralisedData, adapt: Array
    ) -> GeneralisedParams:
        params, data, adapt = jax.tree.map(jnp.asarray, (params, data, adapt))
        zeros_key, noise_key, variances_key, tails_key = jax.random.split(key, 4)
        of_surfaces, sweep_noise = draw_sweep_noise(
            noise_key, params.grams, len(data.regression.y), len(data.visits)
        )
        precision = jnp.linalg.inv(params.residual_covariance)
        if self.censored:
            params = _draw_zeros(zeros_key, params, precision, data)
        if self.heavy:
            tails = update_tails(
                tails_key,
                *(params.tails, params.latent.noise, data.responses.heavy),
                *(params.residual_covariance, precision),
            )
            params = params._replace(tails=tails)
        points = jax.vmap(point_at)(params.latent, data.responses)
        params, shears = _tune(params, points, precision, data, adapt)

        covariates, latent = update_surfaces(
            of_surfaces, params.covariates, points, shears, precision, params.tails, data.regression
        )
        params = params._replace(covariates=covariates, latent=latent)
        params = _update_responses(sweep_noise, params, shears, precision, data, adapt)
        return _draw_variances(variances_key, params, data)._replace(sweeps=params.sweeps + 1)

    def keep(self, params: GeneralisedParams, data: GeneralisedData) -> dict[str, Array]:
        noisy = jnp.asarray(data.responses.noisy)
        covariance = jnp.where(outer(noisy, noisy), params.residual_covariance, 0)
        shared = Params(params.covariates, covariance, params.zero_inflation, params.latent.z.T)
        kept = SelectionGibbs(self.censored).keep(shared, data.regression)
        if data.place is None:
            return kept
        # There may be half as many levels as rows, and three digits of each are enough.
        levels = params.latent.levels.astype(jnp.float16)
        return kept | {"level_variance": params.level_variance, "levels": levels}


def _first_latent(response: Response, continuous: Array, mean: Array) -> Array:
    """Near what each row says by itself, from where Newton's steps are safe."""
    y, size, centre = response.y, response.size, response.centre
    expected = size * jnp.where(response.logit, jax.nn.sigmoid(centre), jnp.exp(centre))
    failures = jnp.where(response.logit, (size - y + 0.5) / (size - expected + 0.5), 1)
    discrete = jnp.log((y + 0.5) / (expected + 0.5) / failures) / response.spread
    z = jnp.where(response.noisy & (size > 0), discrete, mean)
    return jnp.where(response.pinned, continuous, z)


def _tune(
    params: GeneralisedParams, points: Point, precision: Array, data: GeneralisedData, adapt: Array
) -> tuple[GeneralisedParams, Shear]:
    """Average the rows' information, forgetting the start, and now and then form the grams."""
    sweeps, before = params.sweeps, params.information
    share = jnp.where(adapt, 3 / (3 + sweeps.astype(before.dtype)), 0)
    now = jnp.where(data.responses.pinned, params.tails**2, points.likelihood.information)
    information = before + share * (now - before)

    def shears(squared_tails: Array) -> Shear:
        noise_precision = jnp.diag(precision)[:, None] * squared_tails
        return jax.vmap(Shear.of, (0, None, 0, 0, 0, 0))(
            *(data.responses, data.place, params.latent),
            *(information, noise_precision, params.level_variance),
        )

    def form() -> Array:
        usual = shears(jnp.where(data.responses.pinned, information, 1))
        return jax.lax.map(lambda shear: usual_grams(shear, data.regression), usual)

    is_due = (sweeps & (sweeps - 1) == 0) | (sweeps % _LONGEST_WITHOUT_GRAMS == 0)
    grams = jax.lax.cond((sweeps == 0) | (adapt & is_due), form, lambda: params.grams)
    return params._replace(information=information, grams=grams), shears(params.tails**2)


def _draw_zeros(
    key: Array, params: GeneralisedParams, precision: Array, data: GeneralisedData
) -> GeneralisedParams:
    """The other responses enter as observed normals."""
    latent, censored = params.latent, data.responses.censored[:, None]
    mean = latent.z - latent.noise
    z = jnp.where(censored, latent.z, mean + params.tails * latent.noise)
    y = jnp.where(censored, data.regression.y.T, z)
    z, inflation = impute(key, z.T, params.zero_inflation, mean.T, precision, y.T, censored.T)
    z, noise = either(censored, (z.T, z.T - mean), (latent.z, latent.noise))
    return params._replace(
        latent=Latent(z, noise, latent.levels),
        zero_inflation=jnp.where(data.responses.censored, inflation, 0),
    )


def _update_responses(
    sweep_noise: SweepNoise,
    params: GeneralisedParams,
    shears: Shear,
    precision: Array,
    data: GeneralisedData,
    adapt: Array,
) -> GeneralisedParams:
    """Each response's blocks, noise and levels in turn. Their variances must be drawn next."""
    terms, prior = Terms.of(data.regression, data.inverses), Wishart.vague(data.regression)
    settling = adapt & (params.sweeps < _SETTLING_SWEEPS)
    with_noise = data.responses.noisy.sum().astype(precision.dtype)
    responses = jnp.arange(len(precision))

    def one_response(
        carry: tuple[Covariate, Array, Array],
        inputs: tuple[Array, SweepNoise, Latent, Shear, Array],
    ) -> tuple[tuple[Covariate, Array, Array], Latent]:
        (covariates, noises, precision), (response, sweep_noise, latent, shear, grams) = (
            carry,
            inputs,
        )
        of_noise, of_levels = map(Variates, *sweep_noise.stretches)
        with_others = precision[response].at[response].set(0)
        from_others = params.tails[response] * (with_others @ (params.tails * noises))
        shear = shear._replace(noise_mean=-from_others / shear.noise_precision)
        point = point_at(latent, shear.response)
        covariates, point = update_blocks(
            sweep_noise, covariates, response, point, shear, grams, settling, terms
        )
        if data.place is not None:
            point = update_levels(sweep_noise.levels, point, shear, settling)
            point = stretch_levels(of_levels, point, shear, prior)
        point = update_noise(sweep_noise.noise, point, shear, settling)
        point, factor = stretch_noise(
            of_noise, point, shear, precision[response, response], with_noise, prior
        )
        factors = jnp.where(responses == response, factor, 1)
        noises = noises.at[response].set(point.latent.noise)
        return (covariates, noises, precision / outer(factors, factors)), point.latent

    (covariates, _, _), latent = jax.lax.scan(
        one_response,
        (params.covariates, params.latent.noise, precision),
        (responses, sweep_noise, params.latent, shears, params.grams),
    )
    return params._replace(covariates=covariates, latent=latent)


def _draw_variances(
    key: Array, params: GeneralisedParams, data: GeneralisedData
) -> GeneralisedParams:
    """Every parameter that has a conjugate conditional. Σ is drawn as one more Ω."""
    covariates, noise, levels = (
        params.covariates,
        params.tails * params.latent.noise,
        params.latent.levels,
    )
    terms, noisy, vague = len(covariates.slab), data.responses.noisy, Wishart.vague(data.regression)
    keys = jax.random.split(key, 2 * terms + 2)
    covariates = jax.vmap(draw_hyperparameters, (0, 0, 0, None))(
        keys[:terms], covariates, jnp.arange(terms) == 0, data.regression.priors
    )

    u = covariates.whitened[:, 1:]
    scatters = jnp.concatenate([u.mT @ u, (noise @ noise.T)[None]])
    active = jnp.concatenate([covariates.state == VARYING, noisy[None]])
    rows = jnp.array([u.shape[1]] * terms + [noise.shape[1]], u.dtype)
    priors = jax.tree.map(jnp.append, omega_priors(data.regression), vague)
    factors = jax.vmap(draw_bartlett)(keys[terms:-1], rows, active, priors)
    drawn = jax.lax.map(lambda each: from_bartlett(*each), (factors, scatters, active, priors))
    covariance = jnp.where(outer(noisy, noisy), drawn[-1], jnp.eye(len(noisy), dtype=u.dtype))

    level_variance = params.level_variance
    if data.place is not None:
        shape, squares = (1 + vague.extra + levels.shape[1]) / 2, jnp.sum(levels**2, axis=1)
        level_variance = draws.inverse_gamma(keys[-1], shape, (vague.scale + squares) / 2)
    return params._replace(
        covariates=covariates._replace(omega=drawn[:-1]),
        residual_covariance=covariance,
        level_variance=level_variance,
    )
