"""Speed against peers (`python -m benchmarks`), and long studies (`benchmarks.studies`)."""
