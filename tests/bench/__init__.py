"""The benchmarks. Each module in groups/ has a measure() that yields figures."""
