# Needs the repository setting Settings > Pages > Build and deployment > Source: GitHub Actions.
name: dashboard

on:
  push:
    branches: [main]
  workflow_dispatch:

concurrency: dashboard

permissions:
  contents: write
  pages: write
  id-token: write

jobs:
  publish:
    runs-on: ubuntu-latest
    environment: github-pages
    defaults:
      run:
        working-directory: asv_bench
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: make -C .. .venv-bench/ready docs
      - name: Fetch the earlier results
        run: |
          if git rev-parse --verify -q origin/asv-results; then
            git worktree add -B asv-results .asv/results origin/asv-results
          else
            git worktree add --orphan -b asv-results .asv/results
          fi
      - name: Measure this commit
        # Runners have a new host name each time, so the results go under a fixed one.
        run: |
          ../.venv-bench/bin/asv machine --yes
          ../.venv-bench/bin/asv machine --machine github --os Linux --arch x86_64 --cpu shared --num_cpu "$(nproc)" --ram unknown
          ../.venv-bench/bin/asv run --machine github --show-stderr 'HEAD^!'
      - name: Keep the results
        working-directory: asv_bench/.asv/results
        run: |
          git add -A
          git -c user.name=github-actions -c user.email=github-actions@users.noreply.github.com commit -m "Add results for $GITHUB_SHA"
          git push origin asv-results
      - run: ../.venv-bench/bin/asv publish --html-dir ../site/dashboard
      - uses: actions/upload-pages-artifact@v5
        with:
          path: site
      - uses: actions/deploy-pages@v5
