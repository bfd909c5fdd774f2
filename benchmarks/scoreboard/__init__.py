"""Rolling forecasts of three cities' counts and of three weekly series, against what an analyst would try first."""
