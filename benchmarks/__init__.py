"""Benchmarks of rbfsearch against its peers; see docs/benchmarks/index.md."""
