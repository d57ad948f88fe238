// Shared objects under `swoole-node serve`, whose master does not run the program. The first child that needs an
// object creates it and gives it to the master, which keeps it for all the others and through reloads.
import { closeSync } from 'node:fs';
import type { Child } from '../process/child.js';
import type { Message } from '../process/descriptor-messages.js';
import { type Answerer, callMaster } from '../process/master-calls.js';
import type { Place } from './memory.js';

/** An entry of the catalog as it travels. `slab` names the descriptor of an object that has a `cell`. */
type Sent = { slab?: string };

/** Thousands of small objects share one descriptor, of which a process needs one copy. */
const slabFds = new Map<string, number>();

function toMessage<Entry extends Place>({ fds, ...entry }: Entry): Message<Sent> {
  if (entry.cell === undefined) return { data: entry as Sent, fds };
  const slab = [...slabFds].find(([, fd]) => fd === fds[0])?.[0] ?? crypto.randomUUID();
  slabFds.set(slab, fds[0]);
  return { data: { ...entry, slab }, fds };
}

function fromMessage({ data: { slab, ...entry }, fds }: Message<Sent>): Place {
  if (slab === undefined) return { ...entry, fds };
  if (slabFds.has(slab)) closeSync(fds[0]);
  else slabFds.set(slab, fds[0]);
  return { ...entry, fds: [slabFds.get(slab)!] };
}

/** In a child: gives the master's entry for `id`. If no child has made one, this one does. */
export function obtainEntry<Entry extends Place>(id: string, create: () => Entry): Entry {
  const found = callMaster<Sent | undefined>('findShared', id);
  if (found.data) return fromMessage(found as Message<Sent>) as Entry;
  try {
    const entry = create();
    const { data, fds } = toMessage(entry);
    callMaster('keepShared', { id, entry: data }, fds);
    return entry;
  } catch (error) {
    callMaster('giveUpShared', id);
    throw error;
  }
}

interface Kept {
  readonly place: Place;
  /** The children that have it. Undefined once one that had it has been ready. */
  starters?: Set<Child>;
}

/** The master's side. */
export class SharedObjects {
  readonly #kept = new Map<string, Kept>();
  /** Objects that a child is creating. The others wait, so that a large Table is not allocated by each. */
  readonly #promised = new Map<string, { creator: Child; settled: Promise<void>; settle(): void }>();
  readonly #exited = new WeakSet<Child>();

  readonly answerers: Record<string, Answerer> = {
    findShared: (child, id: string) => this.#find(child, id),
    keepShared: (child, { id, entry }: { id: string; entry: Sent }, fds) => {
      this.#kept.set(id, { place: fromMessage({ data: entry, fds }), starters: new Set([child]) });
      this.#settle(id);
    },
    giveUpShared: (_child, id: string) => this.#settle(id),
  };

  onExit(child: Child): void {
    this.#exited.add(child);
    for (const [id, { creator }] of this.#promised) if (creator === child) this.#settle(id);
    for (const [id, kept] of this.#kept) {
      if (!kept.starters?.delete(child)) continue;
      if (child.wasReady) kept.starters = undefined;
      else if (kept.starters.size === 0) this.#drop(id, kept.place);
    }
  }

  async #find(child: Child, id: string): Promise<Message<Sent> | undefined> {
    for (let promise; (promise = this.#promised.get(id));) await promise.settled;
    if (this.#exited.has(child)) return undefined;
    const kept = this.#kept.get(id);
    kept?.starters?.add(child);
    if (kept) return toMessage(kept.place);
    let settle!: () => void;
    const settled = new Promise<void>((resolve) => (settle = resolve));
    this.#promised.set(id, { creator: child, settled, settle });
    return undefined;
  }

  #settle(id: string): void {
    this.#promised.get(id)?.settle();
    this.#promised.delete(id);
  }

  /** Only code that could not start has used it, and its mended version may declare the object otherwise. */
  #drop(id: string, { fds, cell }: Place): void {
    this.#kept.delete(id);
    if (cell === undefined) for (const fd of fds) closeSync(fd);
  }
}
