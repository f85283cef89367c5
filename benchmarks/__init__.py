"""The benchmarks behind docs/benchmarks.md. See `python -m benchmarks --help`."""
