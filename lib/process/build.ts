import { readFileSync } from 'node:fs';
import { PACKAGE_ROOT } from '../core/addon.js';
import { SwooleError } from '../core/errors.js';

function readIfThere(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

/** Names the copy of this package in `root` by its version and a hash of its sources. */
export function buildIn(root: string): string | undefined {
  const manifest = readIfThere(`${root}/package.json`);
  if (manifest === undefined) return undefined;
  const { version } = JSON.parse(manifest) as { version: string };
  return `${version} (build ${readIfThere(`${root}/dist/build-id.txt`) ?? 'unknown'})`;
}

/** It is read now, because the files may be replaced while this process runs. */
export const OWN_BUILD = buildIn(PACKAGE_ROOT);

/** A parent and its children share memory and messages whose layout may change with any change of the source. */
export function mismatchError(
  parentBuild: string | undefined,
  build: string | undefined,
  root: string,
): Error {
  const found = build === undefined ? `${root} holds no swoole-node` : `${root} holds swoole-node ${build}`;
  return new SwooleError(
    'ERR_WORKER_START',
    `${found}, and the master runs ${parentBuild ?? 'an earlier version'}. To change this package needs a restart, not a reload.`,
  );
}
