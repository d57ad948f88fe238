#!/usr/bin/env bash
# Installs the package in an empty project as a user would, and runs the README's first example there.
#   scripts/check-package.sh       from the tarball of `npm pack`, with no install scripts and no compiler
#   scripts/check-package.sh git   from a git URL of the last commit, which compiles
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
mode=${1:-tarball}
work=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$work"' EXIT
export npm_config_audit=false npm_config_fund=false npm_config_prefer_offline=true npm_config_loglevel=error
export JOBS=max
unset SWOOLE_NODE_ADDON

mkdir "$work/project" "$work/source" "$work/bin"
# The only programs that the examples, and an install from the tarball, can find.
ln -s "$(node -p process.execPath)" "$(command -v npm)" "$work/bin"
echo '{ "private": true }' >"$work/project/package.json"

case $mode in
  tarball)
    # Packing rebuilds build/, so it gets a copy of the sources. That also shows that it needs nothing else.
    git ls-files -z --cached --others --exclude-standard | tar -c --null -T - | tar -x -C "$work/source"
    ln -s "$root/node_modules" "$work/source"
    (cd "$work/source" && npm pack --pack-destination "$work" >"$work/pack.log" 2>&1) || { cat "$work/pack.log"; exit 1; }
    tarball=$(echo "$work"/*.tgz)
    npx publint run "$tarball" --strict
    # The rule is about Node versions that cannot require() an ES module, which `engines` excludes.
    npx attw "$tarball" --ignore-rules cjs-resolves-to-esm --format ascii --no-summary
    (cd "$work/project" && PATH=$work/bin npm install --ignore-scripts "$tarball")
    ;;
  git)
    (cd "$work/project" && npm install "git+file://$root#$(git -C "$root" rev-parse HEAD)")
    ;;
  *)
    echo "There is no mode '$mode'. Choose tarball or git." >&2
    exit 2
    ;;
esac

cd "$work/project"
awk '/^```ts$/ { inside = 1; next } inside && /^```$/ { exit } inside' "$root/README.md" >example.mjs
cp example.mjs example.mts
{
  echo '(async () => {'
  sed -E "s/^import (\{.*\}) from ('.*');/const \1 = require(\2);/" example.mjs
  echo '})();'
} >example.cjs

# With the declarations checked too, and no types but Node's.
cat >entries.mts <<'TS'
import { fromFetch } from 'swoole-node/adapters';
import { createServer } from 'swoole-node/http';
import { Jobs } from 'swoole-node/jobs';

if (typeof fromFetch !== 'function') throw new Error('swoole-node/adapters is incomplete');
await new Jobs().close();
createServer().listen(0).close();
TS
mkdir -p node_modules/@types
ln -s "$root/node_modules/@types/node" node_modules/@types
"$root/node_modules/.bin/tsc" --strict --module nodenext --target es2023 --lib es2023 --outDir compiled example.mts entries.mts
PATH=$work/bin node compiled/entries.mjs
node_modules/.bin/swoole-node --help >/dev/null

check_example() {
  : >output.txt
  PATH=$work/bin PORT=0 node "$@" >>output.txt 2>&1 &
  server=$!
  local address tries=0
  until address=$(grep -oEm 1 '127\.0\.0\.1:[0-9]+' output.txt); do
    if ! kill -0 "$server" 2>/dev/null || ((++tries > 600)); then
      echo "$* did not start: $(cat output.txt)" >&2
      exit 1
    fi
    sleep 0.1
  done
  local reply
  reply=$(curl --fail --silent --show-error --noproxy '*' --max-time 60 "http://${address%%$'\n'*}/")
  kill "$server"
  wait "$server"
  server=
  echo "${*: -1} answered: $reply"
}

echo "require('http').createServer((req, res) => res.end('served')).listen(0, '127.0.0.1');" >plain.cjs
check_example node_modules/.bin/swoole-node serve plain.cjs
check_example example.mjs
check_example example.cjs
check_example compiled/example.mjs
check_example --import "$root/node_modules/tsx/dist/loader.mjs" example.mts
