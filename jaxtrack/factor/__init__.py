"""The functional factor model (Wakayama and Sugasawa) and its forecasts."""

from . import dynamic
from ._anchored import Data, FactorGibbs, Spec, model, prepare
from ._backtest import Backtest
from ._options import BacktestOptions, ForecastOptions, check_share
from ._result import ALERT_RATE, Forecast
from ._verb import backtest, forecast
from ._view import MAP_SUFFIXES

__all__ = ["Backtest", "Data", "FactorGibbs", "Forecast", "Spec", "dynamic", "model", "prepare"]
