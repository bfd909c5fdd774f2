"""Each module has `CASES`: functions from `Settings` to a `Measurement`."""
