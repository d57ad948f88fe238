#!/usr/bin/env bash
# Runs the tests that exercise native code against an addon built with ASan and UBSan. Linux and GCC.
# With --darwin the addon takes its macOS path, against the model of XNU and of libuv in test/darwin.
#   scripts/test-sanitized.sh [--darwin] [mocha's arguments]
set -euo pipefail
cd "$(dirname "$0")/.."

npm run --silent build -- --no-addon
npm run --silent build:sanitized

addon=swoole_node
if [ "${1-}" = --darwin ]; then
  shift
  addon=swoole_node_darwin
  export NODE_OPTIONS="${NODE_OPTIONS-} --require=\"$PWD/test/darwin/blocking-spawn.cjs\""
  # The tests that reach what differs between the platforms.
  [ $# -gt 0 ] || set -- --parallel --jobs 3 test/{client,client-modes,descriptors,events,flow-control,handover}.test.ts \
    test/{lingering,process,reload,serve,shared-processes,shutdown,sockets,tasks,websocket-reload}.test.ts
elif [ $# -eq 0 ]; then
  # The rest tests TypeScript, brokers or a browser.
  mapfile -t files < <(printf '%s\n' test/*.test.ts | grep -vE '/(jobs|cli|chat|docs|applications|fetch|releases)[-.]|types')
  set -- --parallel --jobs 3 "${files[@]}"
fi

# Reports go to files, since a test may not notice that a worker died and was replaced.
reports=$(mktemp -d)
trap 'rm -rf "$reports"' EXIT
chmod a+rwx "$reports" # Some workers change their user.

# Children inherit LD_PRELOAD, and curl and ps, for two, deadlock as they start under ASan.
tools=$PWD/build-sanitized/tools
mkdir -p "$tools"
for tool in curl id lsof mkfifo nc openssl ps; do
  path=$(command -v "$tool") || continue
  printf '#!/bin/sh\nunset LD_PRELOAD\nexec "%s" "$@"\n' "$path" >"$tools/$tool"
  chmod +x "$tools/$tool"
done

status=0
# Node frees little at exit, so leaks are not looked for. A small quarantine keeps memory limits meaningful.
ASAN_OPTIONS="log_path=$reports/asan:detect_leaks=0:handle_segv=2:quarantine_size_mb=16:malloc_context_size=8" \
  UBSAN_OPTIONS="log_path=$reports/ubsan:print_stacktrace=1" \
  LD_PRELOAD="$(g++ -print-file-name=libasan.so) $(g++ -print-file-name=libstdc++.so)" \
  PATH=$tools:$PATH SWOOLE_NODE_ADDON=$PWD/build-sanitized/Debug/$addon.node \
  node node_modules/mocha/bin/mocha.js "$@" || status=$?

if grep -rqE 'ERROR: |runtime error' "$reports"; then
  tail -n 100 "$reports"/* >&2
  echo 'A sanitizer found a fault.' >&2
  exit 1
fi
exit "$status"
