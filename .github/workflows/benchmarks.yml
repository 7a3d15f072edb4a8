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
      # The comparison passes over a benchmark that fails on both commits, and this does not.
      - run: make bench-check
      - name: Compare with the base branch
        working-directory: asv_bench
        run: PATH="$PWD/../.venv-bench/bin:$PATH" ../.ci/compare-benchmarks "$BASE"
        env:
          BASE: ${{ github.event.pull_request.base.sha }}
