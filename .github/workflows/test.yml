name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      image: python:3.11-bookworm  # Debian, since Ubuntu has Chromium only as a snap
      options: --shm-size 1g
    steps:
      - uses: actions/checkout@v4
      - run: scripts/system_packages.sh
      - run: make test
