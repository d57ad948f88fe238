// The command lines of the programs, and what they need installed or compiled first.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Unavailable } from './scenario.js';

export const pathOf = (path: string) => fileURLToPath(new URL(`../${path}`, import.meta.url));

const isStale = (output: string, source: string) =>
  !existsSync(output) || statSync(output).mtimeMs < statSync(source).mtimeMs;

export function installPeers() {
  if (!isStale(pathOf('node_modules/.package-lock.json'), pathOf('package-lock.json'))) return;
  console.error('Installing the peers…');
  execFileSync('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], {
    cwd: pathOf(''),
    stdio: ['ignore', 2, 2],
  });
}

export function compiled(name: string) {
  const [source, output] = [pathOf(`native/${name}.c`), pathOf(`../build-bench/${name}`)];
  if (isStale(output, source)) {
    mkdirSync(pathOf('../build-bench'), { recursive: true });
    execFileSync('cc', ['-O2', '-Wall', '-Wextra', '-o', output, source], { stdio: ['ignore', 2, 2] });
  }
  return [output];
}

export const node = (program: string) => [process.execPath, pathOf(`programs/${program}`)];

export const served = (program: string) => [
  ...[process.execPath, pathOf('../dist/cli.js'), 'serve'],
  ...[pathOf(`programs/${program}`), '--workers', '1'],
];

export function bun(program: string) {
  const binary = pathOf('node_modules/@oven/bun-linux-x64/bin/bun');
  if (!existsSync(binary)) throw new Unavailable('Bun is installed on x64 only.');
  return [binary, pathOf(`programs/${program}`)];
}

export function php(program: string) {
  const extension = process.env.SWOOLE_EXTENSION;
  if (!extension) throw new Unavailable('Set SWOOLE_EXTENSION to the path of a swoole.so to include Swoole.');
  return ['php', '-d', `extension=${extension}`, '-d', 'memory_limit=-1', pathOf(`programs/${program}`)];
}
