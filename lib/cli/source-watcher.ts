import { readFileSync } from 'node:fs';
import { basename, relative } from 'node:path';

/** An editor or a compiler writes several files, or one in several steps. */
const SETTLE_MS = 100;
const SOURCE = /\.([cm]?[jt]s|[jt]sx|json)$/;

/** Empty for a file that is gone. */
function digestOf(path: string): string {
  try {
    return process.getBuiltinModule('node:crypto').hash('sha256', readFileSync(path));
  } catch {
    return '';
  }
}

/** Calls back once changes to the source files in `folder` have settled. Resolves when it watches. */
export async function watchSources(folder: string, onChange: (file: string) => void): Promise<void> {
  const { watch } = await import('chokidar');
  const watcher = watch(folder, {
    ignoreInitial: true,
    ignored: (path, stats) =>
      (relative(folder, path) !== '' && /^(\.|node_modules$)/.test(basename(path))) ||
      (stats?.isFile() === true && !SOURCE.test(path)),
  });
  let timer: NodeJS.Timeout | undefined;
  const touched = new Set<string>();
  // A program may write a file at each start, such as a description of its API. Only new content is a change.
  const digests = new Map<string, string>();
  const isChanged = (path: string): boolean => {
    const before = digests.get(path);
    return digests.set(path, digestOf(path)).get(path) !== before;
  };
  const onSettled = (): void => {
    const [changed] = [...touched].filter(isChanged);
    touched.clear();
    if (changed) onChange(relative(folder, changed));
  };
  watcher.on('all', (event, path) => {
    if (event.endsWith('Dir')) return;
    touched.add(path);
    clearTimeout(timer);
    timer = setTimeout(onSettled, SETTLE_MS);
  });
  await new Promise<void>((resolve, reject) => watcher.on('ready', resolve).on('error', reject));
}
