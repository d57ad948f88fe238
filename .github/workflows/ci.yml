name: CI

on:
  push:
    branches: [main]
    tags: ['v*']
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    # Debian's packages are the ones that .ci/run names. The init process reaps what tests kill.
    container: { image: 'node:20-bookworm', options: --init --shm-size 1g }
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
      - run: git config --global --add safe.directory "$PWD" && bash .ci/run

  prebuild:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: linux-x64-glibc, os: ubuntu-latest, image: 'node:20-bookworm' }
          - { name: linux-arm64-glibc, os: ubuntu-24.04-arm, image: 'node:20-bookworm' }
          - { name: linux-x64-musl, os: ubuntu-latest, image: 'node:20-alpine' }
          - { name: linux-arm64-musl, os: ubuntu-24.04-arm, image: 'node:20-alpine' }
          - { name: darwin-arm64, os: macos-15 }
          - { name: darwin-x64, os: macos-15-intel }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    env:
      # Mocha runs without a build, so it tests the prebuilt binary. With CI unset, missing brokers are skipped.
      BUILD_AND_TEST: JOBS=max npm run prepack && env -u CI npm test --ignore-scripts
    steps:
      - uses: actions/checkout@v6
      - if: matrix.image
        run: >-
          docker run --rm --init -v "$PWD:/src" -w /src -e npm_config_nodedir=/usr/local ${{ matrix.image }} sh -c "
          if [ -f /etc/alpine-release ];
          then apk add g++ make python3 linux-headers bash curl netcat-openbsd openssl procps;
          else apt-get update && apt-get install -y netcat-openbsd;
          fi && $BUILD_AND_TEST"
      - if: '!matrix.image'
        uses: actions/setup-node@v6
        with: { node-version: 20 }
      # The tests need OpenSSL 3, and the runner's own openssl is older.
      - if: '!matrix.image'
        run: |
          brew install redis openssl@3
          ulimit -n 10240
          PATH="$(brew --prefix openssl@3)/bin:$PATH" sh -c "$BUILD_AND_TEST"
      - uses: actions/upload-artifact@v7
        with: { name: 'prebuild-${{ matrix.name }}', path: prebuilds, if-no-files-found: error }

  node-versions:
    needs: prebuild
    # It needs only the Linux x64 binary, so another platform's failure does not skip it.
    if: '!cancelled()'
    strategy:
      fail-fast: false
      matrix:
        node: [22, 24, 26]
    runs-on: ubuntu-latest
    container: { image: 'node:${{ matrix.node }}-bookworm', options: --init }
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v6
      - uses: actions/download-artifact@v8
        with: { name: prebuild-linux-x64-glibc, path: prebuilds }
      - run: apt-get update && apt-get install -y netcat-openbsd redis-server
      - run: npm run prepare && env -u CI npm test --ignore-scripts

  package:
    needs: [checks, prebuild, node-versions]
    runs-on: ubuntu-latest
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-node@v6
        with: { node-version: 20 }
      - uses: actions/download-artifact@v8
        with: { pattern: 'prebuild-*', merge-multiple: true, path: prebuilds }
      - run: npm run prepare && npm pack --ignore-scripts
      - uses: actions/upload-artifact@v7
        with: { name: package, path: '*.tgz' }
