// Packages that load at their first use, so that a program which does not use them does not pay for them. By
// then the process may have no descriptor left, or its files may be out of reach.
import { closeSync, openSync } from 'node:fs';
import { createRequire } from 'node:module';

const preloaders = new Set<() => unknown>();

/** Node reads one module at a time, but to load node:tls also starts threads that read certificates. */
const SPARE_COUNT = 4;
/** Without a descriptor Node takes a package for missing, and remembers that. */
const spares: number[] = [];

function openSpares(): void {
  try {
    while (spares.length < SPARE_COUNT) spares.push(openSync('/dev/null', 'r'));
  } catch {
    // The next load has those that were left.
  }
}

openSpares();

/** Runs `load`, which finds or requires modules, with descriptors that were kept for it. */
export function withSpareDescriptors<Result>(load: (require: NodeJS.Require) => Result): Result {
  for (const fd of spares.splice(0)) closeSync(fd);
  try {
    return load(createRequire(import.meta.url));
  } finally {
    openSpares();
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
  const load = (): Exports => (exports ??= withSpareDescriptors((require) => require(name) as Exports));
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
