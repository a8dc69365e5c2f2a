"""Benchmarks against real peers. Run `python -m bench --help` in a clone."""
