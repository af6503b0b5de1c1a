"""Out-of-sample accuracy on real data. `python -m benchmarks.accuracy` writes docs/accuracy.md."""
