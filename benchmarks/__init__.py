"""Benchmarks. Each times jcoint beside a peer in one run; see docs/performance.md."""
