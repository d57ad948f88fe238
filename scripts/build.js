// Takes a checkout to a usable state: dependencies, the addon and dist/. Each step is skipped when it is current.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const modified = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0);
const newest = (folder) =>
  Math.max(
    modified(folder),
    ...readdirSync(folder, { recursive: true }).map((file) => modified(join(folder, file))),
  );

function run(command, ...args) {
  try {
    execFileSync(command, args, { stdio: ['ignore', 2, 2] });
  } catch {
    console.error(`The build failed at: ${command} ${args.join(' ')}`);
    process.exit(1);
  }
}

if (!existsSync('node_modules/.package-lock.json')) {
  console.error('Installing dependencies…');
  run('npm', 'ci', '--ignore-scripts', '--include=dev', '--no-audit', '--no-fund');
}

const addon = 'build/Release/swoole_node.node';
// npm compiles the addon through the install script, and needs only dist/ from the prepare script.
const wantsAddon = !process.argv.includes('--no-addon');
if (wantsAddon && modified(addon) < Math.max(newest('native'), modified('binding.gyp'))) {
  console.error('Compiling the addon…');
  const gyp = ['node_modules/node-gyp/bin/node-gyp.js', '--silent'];
  const sources = execFileSync(process.execPath, ['scripts/native-sources.cjs'], { encoding: 'utf8' });
  const configuration = sources + readFileSync('binding.gyp', 'utf8');
  const stamp = 'build/configured.txt';
  if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== configuration) {
    run(process.execPath, ...gyp, 'configure');
    writeFileSync(stamp, configuration);
  }

  run(process.execPath, ...gyp, 'build', '--jobs', 'max');
}

if (modified('dist/index.js') < Math.max(newest('lib'), newest('native'), modified('scripts/bundle.js'))) {
  console.error('Compiling TypeScript…');
  run(process.execPath, 'node_modules/typescript/bin/tsc', '--project', 'tsconfig.build.json');
  run(process.execPath, 'scripts/bundle.js');
}
