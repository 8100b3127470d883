# Builds the addon for each platform, checks its roots there, and packs one tarball that holds them all.
name: Prebuilds

on:
  workflow_dispatch:
  push:
    tags: ['v*']

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  prebuild:
    name: ${{ matrix.name }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: darwin-arm64, runner: macos-15 }
          - { name: darwin-x64, runner: macos-15-intel }
          - { name: win32-x64, runner: windows-2022 }
          - { name: linux-x64-musl, runner: ubuntu-24.04, image: 'node:22-alpine' }
          - { name: linux-arm64-musl, runner: ubuntu-24.04-arm, image: 'node:22-alpine' }
    env:
      BUILD_AND_CHECK: |
        npm ci --ignore-scripts
        npm run prebuilds
        npm run build
        PREBUILDS_ONLY=1 node dist/cli/main.js commit test/fixtures/edge-cases.jsonl --backend native > roots
        diff -w roots test/fixtures/edge-cases.roots
    steps:
      - uses: actions/checkout@v5
      - if: ${{ !matrix.image }}
        uses: actions/setup-node@v6
        with:
          node-version: 22
      - if: ${{ !matrix.image }}
        run: eval "$BUILD_AND_CHECK"
      # Not a job container, as JavaScript actions do not run in Alpine on arm64.
      - if: ${{ matrix.image }}
        run: >
          docker run --rm --volume "$PWD:/package" --workdir /package ${{ matrix.image }}
          sh -ec "apk add --no-cache g++ linux-headers make python3; $BUILD_AND_CHECK"
      - uses: actions/upload-artifact@v7
        with:
          name: prebuild-${{ matrix.name }}
          path: prebuilds
          if-no-files-found: error

  pack:
    needs: prebuild
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    # `npm pack` adds the glibc prebuilds. With Debian 12's compiler they load wherever Node 20 does.
    container: node:22-bookworm
    steps:
      - uses: actions/checkout@v5
      - uses: actions/download-artifact@v6
        with:
          pattern: prebuild-*
          merge-multiple: true
          path: prebuilds
      - run: apt-get update && apt-get install --yes g++-aarch64-linux-gnu
      - run: npm pack
      - uses: actions/upload-artifact@v7
        with:
          name: tarball
          path: aldbaran-*.tgz
          if-no-files-found: error
