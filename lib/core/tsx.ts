import { existsSync } from 'node:fs';
import { createRequire, Module } from 'node:module';
import { fileURLToPath } from 'node:url';

/** Whether this process was started with tsx as its loader. */
export function usesTsx(): boolean {
  return /(^|[\s=/])tsx($|[\s/])/.test([...process.execArgv, process.env.NODE_OPTIONS].join(' '));
}

/** In a CommonJS project tsx would compile a second copy of this package, which one process cannot hold. */
export async function lendToRequire(): Promise<void> {
  const { cache } = createRequire(import.meta.url);
  for (const name of ['index', 'jobs', 'adapters', 'http', 'socket.io']) {
    const url = new URL(`${name}.js`, import.meta.url);
    const filename = fileURLToPath(url);
    if (!existsSync(filename)) continue;
    cache[filename] ??= Object.assign(new Module(filename), {
      filename,
      loaded: true,
      exports: await import(url.href),
    });
  }
}
