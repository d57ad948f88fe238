// Packages that load at their first use, so that a program which does not use them does not pay for them. By
// then the process may have no descriptor left, or its files may be out of reach.
import { closeSync, openSync } from 'node:fs';
import { createRequire } from 'node:module';

const preloaders = new Set<() => unknown>();

function openSpare(): number | undefined {
  try {
    return openSync('/dev/null', 'r');
  } catch {
    return undefined;
  }
}

/** Node reads one file at a time. Without a descriptor it takes a package for missing, and remembers that. */
let spare = openSpare();

/** Runs `load`, which finds or requires modules, with a descriptor that was kept for it. */
export function withSpareDescriptor<Result>(load: (require: NodeJS.Require) => Result): Result {
  if (spare !== undefined) closeSync(spare);
  try {
    return load(createRequire(import.meta.url));
  } finally {
    spare = openSpare();
  }
}

/** Has {@link preloadAll} call `preload`. Returns the function that undoes that. */
export function addPreloader(preload: () => unknown): () => void {
  preloaders.add(preload);
  return () => preloaders.delete(preload);
}

/** Gives a function that loads a CommonJS dependency of this package when it is first called. */
export function lazyPackage<Exports>(name: string): () => Exports {
  let exports: Exports | undefined;
  const load = (): Exports => (exports ??= withSpareDescriptor((require) => require(name) as Exports));
  addPreloader(load);
  return load;
}

/**
 * Loads all that would load later, for a process that is about to change its user or whose release may be
 * deleted. What cannot be loaded fails when it is used.
 */
export async function preloadAll(): Promise<void> {
  await Promise.allSettled([...preloaders].map(async (preload) => preload()));
}
