"""Simulated counts. Fits of three to six sites share one compiled sampler."""

import numpy as np
import pandas as pd

QUICK = {"warmup": 10, "draws": 30, "days": 7}
FLAGS = [part for name, value in QUICK.items() for part in (f"--{name}", value)]
UNTIL, SIZES = "2024-02-11", np.array([1, 2, 0.5, 3])


def rates(step="6h", start="2024-01-01", days=49):
    time = pd.date_range(start, periods=pd.Timedelta(days=days) // pd.Timedelta(step), freq=step)
    rate = (60 + 300 * np.sin(np.pi * time.hour / 24) ** 2) * np.where(time.day_of_week > 4, 0.5, 1)
    return pd.DataFrame(np.outer(rate, SIZES), time.rename("time"), list("abcd"))


def counted(rate, weather=0.0):
    rng, day = np.random.default_rng(0), pd.factorize(rate.index.date)[0]
    shared = rng.lognormal(0, weather, day.max() + 1)[day, None]
    return pd.DataFrame(rng.poisson(rate * shared), rate.index, rate.columns, float)


def means(result):
    return result.to_frame().pivot(index="time", columns="site", values="mean")


def ratios(result, rate):
    forecast = means(result)
    return forecast.sum() / rate.loc[forecast.index, forecast.columns].sum()
