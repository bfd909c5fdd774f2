"""Accuracy studies. Run one with `python -m benchmarks.studies.NAME`."""
