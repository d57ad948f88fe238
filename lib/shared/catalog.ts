import { checkString } from '../core/arguments.js';
import { show, SwooleError } from '../core/errors.js';
import { livingChildren } from '../process/child.js';
import { isBeforeGate, nextName } from '../process/gate.js';
import { birth } from '../process/identity.js';
import { bequeath, inherited } from '../process/inheritance.js';
import { canCallMaster } from '../process/master-calls.js';
import { type Place, readSharedText, release, type SharedText, shareText } from './memory.js';
import { obtainEntry } from './served-catalog.js';

/** What all processes must agree on about an object, in words fit for an error message. */
export type Layout = Readonly<Record<string, string>>;

export interface Declaration {
  readonly kind: string;
  readonly name: string | undefined;
  readonly layout?: Layout;
  /** Called only where the object does not exist yet. `label` names it for errors. */
  allocate(label: string): Place;
}

export interface SharedObject extends Place {
  readonly label: string;
  /** For an object whose descriptors are its own. */
  destroy(): void;
}

/** One that was destroyed has no descriptors. */
interface Entry extends Place {
  readonly layout: Layout;
}

/** The master's objects. Children only read this, unless they are those of `serve`, and hand it on to their own. */
const entries = new Map<string, Entry>();
/** How often this process has destroyed the object of each name, so that the next is another one. */
const generations = new Map<string, number>();
/** The entries as children get them: in shared memory, because the environment has no room for thousands. */
let edition: { text: SharedText; fds: number[] } | undefined;

const INHERITANCE = 'shared';

function renumbered(list: Iterable<[string, Entry]>, number: (fd: number) => number): [string, Entry][] {
  return [...list].map(([id, entry]) => [id, { ...entry, fds: entry.fds.map(number) }]);
}

function inherit(): void {
  const legacy = inherited<number>(INHERITANCE);
  if (!legacy?.data) return;
  const [fd, ...fds] = legacy.fds;
  edition = { text: { fd, size: legacy.data }, fds };
  const list = JSON.parse(readSharedText(edition.text)) as [string, Entry][];
  for (const [id, entry] of renumbered(list, (position) => fds[position])) entries.set(id, entry);
}

function record(id: string, entry: Entry): void {
  entries.set(id, entry);
  if (edition) release(edition.text.fd);
  edition = undefined;
}

inherit();
bequeath(INHERITANCE, () => {
  if (entries.size === 0) return { data: 0, fds: [] };
  if (!edition) {
    const fds = [...new Set([...entries.values()].flatMap((entry) => entry.fds))];
    edition = { text: shareText(JSON.stringify(renumbered(entries, (fd) => fds.indexOf(fd)))), fds };
  }
  return { data: edition.text.size, fds: [edition.text.fd, ...edition.fds] };
});

/** Whether this process runs code that others have not run, and will not. */
function hasStarted(): boolean {
  return birth ? !isBeforeGate() : livingChildren() > 0;
}

function tooLate(label: string): SwooleError {
  const remedy = canCallMaster
    ? 'Give it a name, or create it before listen().'
    : 'Create it at the top level of the entry file, before start().';
  return new SwooleError(
    'ERR_CREATED_AFTER_START',
    `${label} cannot be shared, because the processes have started already. ${remedy}`,
  );
}

function mismatch(label: string, difference: string): SwooleError {
  const remedy = birth
    ? 'A reload keeps the shared objects as they are: restart the program to change them.'
    : 'Give it a name of its own.';
  return new SwooleError('ERR_SHARED_MISMATCH', `${label} ${difference}. ${remedy}`);
}

function checkLayout(label: string, original: Layout, layout: Layout): void {
  const parts = [...Object.keys(layout), ...Object.keys(original)];
  // A column that was added or removed also moves those after it.
  const part =
    parts.find((name) => !(name in original && name in layout)) ??
    parts.find((name) => original[name] !== layout[name]);
  if (part === undefined) return;
  const [here, there] = [layout[part] ?? 'missing', original[part] ?? 'missing'];
  throw mismatch(
    label,
    `differs from the one that the master made: ${part} is ${here} here, and ${there} there`,
  );
}

/** Finds the object in this program's catalog by its name or its order of creation, or else creates it. */
export function share({ kind, name, layout = {}, allocate }: Declaration): SharedObject {
  if (name !== undefined) checkString('The name', name);
  else if (hasStarted()) throw tooLate(`A new ${kind}`);
  const key = name === undefined ? nextName(kind) : `${kind}:${name}`;
  const label = name === undefined ? key : `${kind} ${show(name)}`;
  const generation = generations.get(key) ?? 0;
  const id = `${generation}:${key}`;

  if (canCallMaster && !entries.has(id))
    record(
      id,
      obtainEntry(id, () => ({ ...allocate(label), layout })),
    );
  let entry = entries.get(id);
  if (entry) checkLayout(label, entry.layout, layout);
  else if (hasStarted()) throw tooLate(label);
  else if (birth) throw mismatch(label, 'was not made by the master before it started this process');
  // Where a child follows the entry file past an object that the master has destroyed since, it has its own.
  const isNew = !entry?.fds.length;
  if (!entry || isNew) entry = { ...allocate(label), layout };
  if (isNew && !birth) record(id, entry);

  const { fds, cell } = entry;
  const destroy = (): void => {
    if ((generations.get(key) ?? 0) !== generation) return;
    if (hasStarted()) {
      throw new SwooleError('ERR_INVALID_STATE', `${label} cannot be destroyed while other processes run.`);
    }
    generations.set(key, generation + 1);
    if (!birth) record(id, { fds: [], layout });
    if (!birth || isNew) for (const fd of new Set(fds)) release(fd);
  };
  return { label, fds, cell, destroy };
}
