// Bundles lib/ into a few flat files in dist/. Every worker loads them again, and few files load faster.
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

mkdirSync('dist', { recursive: true });
for (const file of readdirSync('dist')) if (file !== 'types') rmSync(`dist/${file}`);

/**
 * esbuild makes a chunk for each combination of entries that shares code. These entries all reach all that
 * they share with the server, which so loads three chunks and not ten. The broker's entry must not be among
 * them: under tsx in CommonJS its import() makes a second copy of what it reaches, and the addon refuses one.
 */
const JOBS = /lib.jobs.index\.ts$/;
/** These are of no use without a server, and so reach all of it. */
const SERVERS = /lib.((adapters|node-http|socket-io).index|serve.preload|cli.main)\.ts$/;
const SHARED_WITH_JOBS = [
  'core/text',
  'core/lazy',
  'core/listeners',
  'core/settings',
  'process/cpus',
  'process/child',
  'process/master-calls',
  'process/signals',
  'process/supervisor',
  'server/extension',
];
const fewChunks = {
  name: 'few-chunks',
  setup({ onLoad }) {
    for (const [filter, names] of [
      [JOBS, SHARED_WITH_JOBS],
      [SERVERS, ['index']],
    ]) {
      const imports = names.map((name) => `import ${JSON.stringify(`${process.cwd()}/lib/${name}.ts`)};`);
      onLoad({ filter }, ({ path }) => ({
        contents: readFileSync(path, 'utf8') + imports.join('\n'),
        loader: 'ts',
      }));
    }
  },
};

/** Comes first in each file, because the next lines already need what an older Node lacks. */
const NODE_CHECK =
  "if (!process.getBuiltinModule) throw Object.assign(new Error(`swoole-node needs Node.js 20.19, 22.12 or later, but this is ${process.versions.bun ? 'Bun' : process.version}.`), { code: 'ERR_UNSUPPORTED_PLATFORM' });";

function forFastLoading(code) {
  return (
    code
      // An import of a built-in module calls all its lazy getters, and so loads much that is never used.
      .replace(
        /^import (\{[^}]*\}) from ("node:[^"]+");/gm,
        (_, names, id) => `const ${names.replaceAll(' as ', ': ')} = process.getBuiltinModule(${id});`,
      )
      // One such character, even in a comment, makes V8 keep the whole file in two bytes a character.
      .replaceAll('…', '\\u2026')
  );
}

async function bundle(options) {
  const common = { bundle: true, platform: 'node', target: 'node20', packages: 'external', outdir: 'dist' };
  await build({ ...common, format: 'esm', banner: { js: NODE_CHECK }, ...options });
}

await bundle({
  entryPoints: { preload: 'lib/process/preload.ts' },
  format: 'cjs',
  outExtension: { '.js': '.cjs' },
});
// A thread shares no state with the rest.
await bundle({ entryPoints: { 'broker-thread': 'lib/jobs/broker/thread.ts' } });
await bundle({
  entryPoints: {
    index: 'lib/index.ts',
    adapters: 'lib/adapters/index.ts',
    http: 'lib/node-http/index.ts',
    'socket.io': 'lib/socket-io/index.ts',
    'serve-preload': 'lib/serve/preload.ts',
    jobs: 'lib/jobs/index.ts',
    config: 'lib/cli/define.ts',
    cli: 'lib/cli/bin.ts',
  },
  splitting: true,
  plugins: [fewChunks],
});
for (const path of readdirSync('dist').map((file) => `dist/${file}`)) {
  if (path.endsWith('.js')) writeFileSync(path, forFastLoading(readFileSync(path, 'utf8')));
}

// lib/process/build.ts compares this, to tell whether two copies of the package can work together.
const hash = createHash('sha256');
for (const folder of ['lib', 'native']) {
  const names = readdirSync(folder, { recursive: true }).filter((name) => /\.(ts|cc|h)$/.test(name));
  for (const name of names.sort()) hash.update(readFileSync(`${folder}/${name}`));
}
writeFileSync('dist/build-id.txt', hash.digest('hex').slice(0, 12));
