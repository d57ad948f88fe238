import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './scratch.js';

const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

/**
 * Puts a copy of this package into `folder`, as npm would, and gives its path. `copied` names packages of which it
 * gets copies too. The others are links.
 */
export function install(folder: string, copied: string[] = [], name = 'node_modules/swoole-node') {
  const copy = join(folder, name);
  const filter = (path) => !path.endsWith('dist/types');
  for (const part of ['dist', 'package.json'])
    cpSync(join(ROOT, part), join(copy, part), { recursive: true, filter });
  for (const part of ['build', 'prebuilds']) symlinkSync(join(ROOT, part), join(copy, part));
  mkdirSync(join(copy, 'node_modules'));
  for (const dependency of new Set([...Object.keys(dependencies), ...copied])) {
    const [from, to] = [ROOT, copy].map((root) => join(root, 'node_modules', dependency));
    mkdirSync(join(to, '..'), { recursive: true });
    if (copied.includes(dependency)) cpSync(from, to, { recursive: true });
    else symlinkSync(from, to);
  }
  return copy;
}
