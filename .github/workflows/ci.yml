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
      # The public captures are not part of this project. CONTRIBUTING.md says what this repository must hold.
      - uses: actions/checkout@v4
        with:
          repository: ${{ vars.CORPUS_REPOSITORY }}
          path: shared
      - run: mv shared ../shared && git config --global --add safe.directory '*'
      - run: bash .ci/run
