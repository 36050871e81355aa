name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    # A container, because the tests capture on loopback, which takes root.
    runs-on: ubuntu-latest
    container: node:20-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*'
      # The public captures are not part of this project. CONTRIBUTING.md says what this repository must hold.
      - if: vars.CORPUS_REPOSITORY != ''
        uses: actions/checkout@v4
        with:
          repository: ${{ vars.CORPUS_REPOSITORY }}
          path: shared
      - if: vars.CORPUS_REPOSITORY != ''
        run: mv shared ../shared
      - uses: mamba-org/setup-micromamba@v2
      - run: bash .ci/run

  native:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: bash .ci/native
        shell: bash
