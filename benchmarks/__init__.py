"""Benchmarks. Each module with a ``TITLE`` and a ``run()`` is a section of docs/benchmarks.md."""
