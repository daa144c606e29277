# This workflow is checked with actionlint, but has never been run on GitHub.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  everything:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    # .ci/run expects root on Debian. The power cuts also need FUSE and loop devices.
    container:
      image: rust:1-bookworm
      options: --privileged --volume /dev:/dev
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-go@v5
        with:
          go-version: stable
          cache: false
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: |
          apt-get update -q
          apt-get install -qy --no-install-recommends default-jdk-headless maven python3-venv
          rustup component add clippy rustfmt
      - run: .ci/run

  test:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, ubuntu-24.04-arm]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --profile minimal
      - run: cargo +stable test --locked

  oldest-rust:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - name: Build with the rust-version of Cargo.toml, which the README names
        run: |
          version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
          grep -qF "Rust $version" README.md
          rustup toolchain install "$version" --profile minimal
          cargo "+$version" build --locked
