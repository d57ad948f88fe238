// A deploy often puts each release into a folder of its own, points a link such as `current` at it, and later
// deletes the old folder. The working folder and the paths of modules have such links resolved, so they stay in
// the release in which this process started. This file leads them to the release that a child is to run.
import { existsSync, lstatSync, realpathSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { preloadAll } from '../core/lazy.js';

/** As it was at the start: a program may change its folder later. */
export const startFolder = process.cwd();

/** The name that deploy tools give the link. It finds one that no path mentions, as under systemd. */
const USUAL_LINK = 'current';

/** For each link, the folder that it led to when it was found. */
const firstTargets = new Map<string, string>();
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

/** Where the links led at one time. */
export class Release {
  static #running = new Release(new Map());
  static #hasPreloaded = false;

  /** A link that it lacks leads to its first target. */
  private constructor(private readonly targets: Map<string, string>) {}

  /** The one to which the links lead now, for a reload. */
  static latest(): Release {
    const links = [...firstTargets.keys()];
    return new Release(
      new Map(links.map((link) => [link, resolveLinks(link) ?? Release.#running.#targetOf(link)])),
    );
  }

  /**
   * The one that last started well, unless it has been deleted. A child that takes the place of a dead one gets
   * this, so that a release which is broken, or half copied, cannot keep it from starting.
   */
  static running(): Release {
    findLinksToStartFolder();
    if (firstTargets.size > 0 && !Release.#hasPreloaded) {
      // This process will outlive its own release.
      Release.#hasPreloaded = true;
      void preloadAll();
    }
    const running = Release.#running;
    return [...firstTargets.keys()].every((link) => existsSync(running.#targetOf(link)))
      ? running
      : Release.latest();
  }

  /** A reload has started all its children from this one. */
  markRunning(): void {
    Release.#running = this;
  }

  /** Pairs of a folder, as this process knows it, and that folder in this release. */
  get moves(): [from: string, to: string][] {
    return [...firstTargets].flatMap(([link, first]): [string, string][] => {
      const target = this.#targetOf(link);
      if (target === first && resolveLinks(link) === first) return [];
      return [first, link].map((from) => [from, target]);
    });
  }

  #targetOf(link: string): string {
    return this.targets.get(link) ?? firstTargets.get(link)!;
  }
}
