import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf, SwooleError } from './errors.js';

/** A native object, which only the addon can look into. */
export type Handle<Kind extends string = string> = { readonly nativeKind: Kind };

function checkPlatform(): void {
  // These pass for Node, but lack the libuv and OpenSSL that the addon calls. Bun crashes if it is loaded.
  const other = process.versions.bun ? 'Bun' : process.versions.deno && 'Deno';
  if (other) {
    throw new SwooleError(
      'ERR_UNSUPPORTED_PLATFORM',
      `swoole-node cannot run in ${other}, because its addon needs Node.js's own libuv and OpenSSL. Run the program with node.`,
    );
  }
  if (process.platform === 'win32') {
    throw new SwooleError(
      'ERR_UNSUPPORTED_PLATFORM',
      'swoole-node needs epoll or kqueue, which Windows lacks. Run it under WSL: https://learn.microsoft.com/windows/wsl/install',
    );
  }
}

/** The folder of this package, without a slash at its end. This file is bundled into dist/. */
export const PACKAGE_ROOT = dirname(dirname(fileURLToPath(import.meta.url)));

function load(): unknown {
  checkPlatform();
  const require = createRequire(import.meta.url);
  try {
    const path: string = process.env.SWOOLE_NODE_ADDON || require('node-gyp-build').path(PACKAGE_ROOT);
    if (fileURLToPath instanceof Function) return require(path);
    // Node's functions are foreign here, so this is a sandbox. Jest makes one for each test file, with its own
    // copy of this package, and require() would give them all the same instance.
    const module = { exports: {} };
    process.dlopen(module, path);
    return module.exports;
  } catch (cause) {
    throw new SwooleError(
      'ERR_ADDON_LOAD',
      `The swoole-node addon did not load on ${process.platform} ${process.arch}. Install Python, make and a C++20 compiler, ` +
        `then run "npx node-gyp rebuild" in ${PACKAGE_ROOT}. The loader said: ${messageOf(cause).trim().split('\n')[0]}`,
      { cause },
    );
  }
}

// V8 would search the exports at each call, as a hash table. A prototype's functions it takes as constants.
const loaded: unknown = Object.create(load() as object);

/** The addon's functions. Each module declares those that it calls. */
export function addon<Functions>(): Functions {
  return loaded as Functions;
}
