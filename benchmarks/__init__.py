"""The benchmarks that `scripts/bench` runs. docs/benchmarks.md has their methods and figures."""
