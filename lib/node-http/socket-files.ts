import { createRequire, syncBuiltinESMExports } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/**
 * Programs remove the file of their Unix socket before they listen, and again when they stop. In a worker that
 * would cut every worker off from new clients, so there the removal of such a file does nothing.
 */
export function keepSocketFiles(isMasters: (path: string) => boolean): void {
  const fs = createRequire(import.meta.url)('node:fs') as typeof import('node:fs');
  const isKept = (given: unknown): boolean => {
    try {
      const path = resolve(given instanceof URL ? fileURLToPath(given) : String(given));
      return fs.lstatSync(path, { throwIfNoEntry: false })?.isSocket() === true && isMasters(path);
    } catch {
      // The call itself reports what is wrong with the path.
      return false;
    }
  };
  const guard = (owner: object, name: string, skip: (args: unknown[]) => unknown): void => {
    const apply = (original: () => unknown, self: unknown, args: unknown[]): unknown =>
      isKept(args[0]) ? skip(args) : Reflect.apply(original, self, args);
    Reflect.set(owner, name, new Proxy(Reflect.get(owner, name) as () => unknown, { apply }));
  };
  for (const name of ['unlink', 'rm']) {
    guard(fs, `${name}Sync`, () => {});
    guard(fs, name, (args) => process.nextTick(args.at(-1) as () => void, null));
    guard(fs.promises, name, async () => {});
  }
  syncBuiltinESMExports();
}
