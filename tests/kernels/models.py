import numpy as np

from jaxtrack.kernels import kalman


def covariances(rng, count, n):
    factor = rng.normal(size=(count, n, n))
    return factor @ factor.transpose(0, 2, 1) / n + 0.1 * np.eye(n)


def random_model(seed, steps=23, n=3, p=2, missing=0.3):
    """Everything varies in time, and coordinates are missing one by one."""
    rng = np.random.default_rng(seed)
    model = kalman.Model(
        m0=rng.normal(size=n),
        P0=covariances(rng, 1, n)[0],
        F=rng.normal(size=(steps - 1, n, n)) * 0.8 / np.sqrt(n),
        Q=covariances(rng, steps - 1, n),
        H=rng.normal(size=(steps, p, n)),
        R=covariances(rng, steps, p),
        c=rng.normal(size=(steps - 1, n)),
        d=rng.normal(size=(steps, p)),
    )
    y = rng.normal(size=(steps, p))
    y[rng.random(y.shape) < missing] = np.nan
    return model, y


def velocity_model(dt, noise=0.25, rate=0.5):
    """Position and Ornstein-Uhlenbeck velocity, with the position observed."""
    decay = np.exp(-rate * dt)
    lost, lost2 = -np.expm1(-rate * dt), -np.expm1(-2 * rate * dt)
    F = np.stack([np.ones_like(dt), lost / rate, 0 * dt, decay], -1).reshape(-1, 2, 2)
    position = 2 * (rate * dt - 2 * lost + lost2 / 2) / rate**2
    Q = np.stack([position, lost**2 / rate, lost**2 / rate, lost2], -1).reshape(-1, 2, 2)
    return kalman.Model(np.zeros(2), np.eye(2), F, Q, np.eye(1, 2), noise * np.eye(1))
