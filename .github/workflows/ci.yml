# This workflow has not been run yet. `.ci/run` passes on Linux, and has never run on macOS or
# Windows, so a failure there does not block a change until `untried` is removed.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    name: ${{ matrix.os }}${{ matrix.untried && ' (not yet run there)' || '' }}
    runs-on: ${{ matrix.os }}
    continue-on-error: ${{ matrix.untried == true }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        include:
          - os: ubuntu-latest
          - { os: macos-latest, untried: true }
          - { os: windows-latest, untried: true }
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        id: newest
        with: { python-version: "3.13", update-environment: false }
      - uses: actions/setup-python@v5
        with: { python-version: "3.11" }
      - if: runner.os == 'macOS'
        run: brew install libomp # for LightGBM and XGBoost
      - if: runner.os == 'Windows'
        run: choco install make
      - run: bash .ci/run
        env:
          PYTHON: python
          NEWEST_PYTHON: ${{ steps.newest.outputs.python-path }}
