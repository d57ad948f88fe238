import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { messageOf, SwooleError } from './errors.js';

/** A native object, which only the addon can look into. */
export type Handle<Kind extends string = string> = { readonly nativeKind: Kind };

function load(): unknown {
  if (process.platform === 'win32') {
    throw new SwooleError(
      'ERR_UNSUPPORTED_PLATFORM',
      'swoole-node needs epoll or kqueue, which Windows lacks. Run it under WSL: https://learn.microsoft.com/windows/wsl/install',
    );
  }
  const require = createRequire(import.meta.url);
  // This file is bundled into dist/.
  const root = fileURLToPath(new URL('..', import.meta.url));
  try {
    const path: string = process.env.SWOOLE_NODE_ADDON || require('node-gyp-build').path(root);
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
        `then run "npx node-gyp rebuild" in ${root}. The loader said: ${messageOf(cause).trim().split('\n')[0]}`,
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
