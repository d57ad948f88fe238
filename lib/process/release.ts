// A deploy often puts each release into a folder of its own, points a link such as `current` at it, and later
// deletes the old folder. The working folder and the paths of modules have such links resolved, so they stay in
// the release in which this process started. This file leads them to the release that a child is to run.
import { existsSync, lstatSync, realpathSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { preloadAll } from '../core/lazy.js';
import { birth } from './identity.js';

/** As it was at the start: a program may change its folder later. */
export const startFolder = process.cwd();

/** The name that deploy tools give the link. It finds one that no path mentions, as under systemd. */
const USUAL_LINK = 'current';

/** For each link, the folder that it led to when it was found, or from which this child was started. */
const firstTargets = new Map<string, string>(birth?.spec.links);
const searched = new Set<string>();

const isWithin = (path: string, folder: string): boolean => `${path}/`.startsWith(`${folder}/`);

function attempt<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

const resolveLinks = (path: string): string | undefined => attempt(() => realpathSync.native(path));

function noteIfLink(link: string, mustContain: string): void {
  if (firstTargets.has(link) || !attempt(() => lstatSync(link, { throwIfNoEntry: false })?.isSymbolicLink()))
    return;
  const target = resolveLinks(link);
  if (target !== undefined && target !== '/' && isWithin(mustContain, target)) firstTargets.set(link, target);
}

/** Looks for links through which the program has been reached. `folder` is absolute, and may name some. */
export function findLinksTo(folder: string): void {
  if (searched.has(folder)) return;
  searched.add(folder);
  // The links of a package manager belong to one release.
  const project = folder.replace(/\/node_modules(\/.*)?$/s, '');
  const real = resolveLinks(project);
  if (real === undefined) return;
  for (let above = project; above !== '/'; above = dirname(above)) noteIfLink(above, real);
  for (let above = real; above !== '/'; above = dirname(above))
    noteIfLink(join(dirname(above), USUAL_LINK), real);
}

/** A shell keeps the path by which it entered the folder. */
const { PWD } = process.env;

function findLinksToStartFolder(): void {
  if (PWD && isAbsolute(PWD) && !searched.has(PWD) && resolveLinks(PWD) === startFolder) findLinksTo(PWD);
  findLinksTo(startFolder);
}

/** The working folder at the start, and every path to it through a link. */
export function namesOfStartFolder(): string[] {
  findLinksToStartFolder();
  const above = [...firstTargets].filter(([, target]) => isWithin(startFolder, target));
  return [startFolder, ...above.map(([link, target]) => link + startFolder.slice(target.length))];
}

let hasPreloaded = false;

/** For a process that no reload replaces: if a deploy may delete its files, it loads what it would load later. */
export function outliveRelease(): void {
  if (hasPreloaded || firstTargets.size === 0) return;
  hasPreloaded = true;
  void preloadAll();
}

/** Where the links led at one time. */
export class Release {
  /** The one that the last reload has started. */
  static running = new Release(new Map());

  /** A link that it lacks leads to its first target. */
  private constructor(private readonly targets: Map<string, string>) {}

  /** The one to which the links lead now. */
  static latest(): Release {
    return new Release(
      new Map(Release.running.links.map(([link, target]) => [link, resolveLinks(link) ?? target])),
    );
  }

  /** Each link with its target. */
  get links(): [link: string, target: string][] {
    findLinksToStartFolder();
    return [...firstTargets].map(([link, first]) => [link, this.targets.get(link) ?? first]);
  }

  get exists(): boolean {
    return this.links.every(([, target]) => existsSync(target));
  }

  /** Pairs of a folder, as this process knows it, and that folder in this release. */
  get moves(): [from: string, to: string][] {
    return this.links.flatMap(([link, target]): [string, string][] => {
      const first = firstTargets.get(link)!;
      return target === first && resolveLinks(link) === first
        ? []
        : [first, link].map((from) => [from, target]);
    });
  }
}
