name: benchmarks

on:
  pull_request:
    paths: ["rsi/**", "asv_bench/**", "pyproject.toml"]

permissions:
  contents: read

jobs:
  continuous:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      # `asv continuous` passes over a benchmark that fails on both commits, and this does not.
      - run: make bench-check
      - name: Compare with the base branch
        working-directory: asv_bench
        # Shared runners are noisy, hence the wide factor.
        run: ../.venv-bench/bin/asv continuous --factor 1.5 --split --show-stderr "$BASE" HEAD
        env:
          BASE: ${{ github.event.pull_request.base.sha }}
