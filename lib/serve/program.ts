import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import { resolve } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { sleep } from '../core/timeout.js';
import { type ListenAddress, listenError } from '../node-http/address.js';
import { CLOSED_PATIENCE_MS, HostingServer } from '../node-http/hosting-server.js';
import { SERVE_GATE } from '../process/gate.js';
import { birth, role } from '../process/identity.js';
import { callMaster, canCallMaster } from '../process/master-calls.js';
import { startFolder } from '../process/release.js';
import type { SocketFacts } from '../server/bound-socket.js';
import type { ExtensionPart, Member } from '../server/extension.js';
import { native } from '../server/native.js';
import type { PortState } from '../server/port-state.js';
import type { GivenSettings, ServerSettings } from '../server/settings.js';
import type { LeftToNode } from './left-to-node.js';
import { type ListenAnswer, type ListenCall, MAX_PORTS, type ServeOptions } from './protocol.js';

/**
 * New code is ready when it listens on every address that the old code does. If it lacks one, it may still be
 * starting, and is taken to be ready only when it has opened no further one for this long.
 */
const MISSING_PORT_PATIENCE_MS = 10_000;
const STEP_MS = 5;

/** One `listen()` of the program, as the master has granted it. */
export interface Grant {
  readonly key: string;
  readonly index: number;
  /** Its descriptor is this process's own, and -1 in a task worker. */
  readonly facts: SocketFacts;
}

/** The native server's side of a program that `swoole-node serve` runs, in one child process. */
export class ServedProgram {
  readonly swoole: HostingServer;
  /** The program has asked to listen somewhere. */
  hasListened = false;
  readonly #minUptimeMs: number;
  readonly #grants = new Map<string, Grant>();
  readonly #leftToNode = new Set<LeftToNode>();
  /** What waits for this process to join the server. Undefined once it has. */
  #waiting?: (() => void)[] = [];
  #member?: Member;
  #isReady = false;
  #hasOwnListener = false;
  #keysInUse: string[] = [];
  #lastGrantAt = 0;

  constructor({ settings, minUptimeMs }: ServeOptions) {
    this.#minUptimeMs = minUptimeMs;
    this.swoole = new HostingServer(settings as GivenSettings<ServerSettings>, (member) =>
      this.#join(member),
    );
    const { core } = this.swoole;
    core.gate = SERVE_GATE;
    core.host!.portCount = MAX_PORTS;
  }

  /** Has the master bind `address`, unless it has already for another child. Throws what `listen()` is to emit. */
  ask(given: ListenAddress): Grant | undefined {
    this.#startSoon();
    // The process of an isolated job runs the program only for the job's definition.
    if (!canCallMaster) return undefined;
    // A relative path is short, and that of a socket is limited, so it stays one where it can.
    const hasMoved = given.port < 0 && !given.host!.startsWith('\0') && process.cwd() !== startFolder;
    const address = hasMoved ? { ...given, host: resolve(given.host!) } : given;
    const keyOf = (turn: number): string => JSON.stringify([address.host, address.port, turn]);
    let turn = 0;
    while (this.#grants.has(keyOf(turn))) turn++;
    if (turn > 0 && address.port !== 0) throw listenError(-constants.errno.EADDRINUSE, address);

    const call: ListenCall = { key: keyOf(turn), address, wantsDescriptor: role() === 'worker' };
    const { data, fds } = callMaster<ListenAnswer>('listen', call);
    const grant = { key: call.key, index: data.index, facts: { ...data.facts, fd: fds[0] ?? -1 } };
    this.#grants.set(grant.key, grant);
    this.#keysInUse = data.keysInUse;
    this.#lastGrantAt = performance.now();
    return grant;
  }

  /** Has the native server serve a grant, and then calls `onOpen`. */
  open(grant: Grant, port: PortState, onOpen: () => void, onFailure: (error: unknown) => void): void {
    this.whenJoined(() => {
      try {
        if (this.#grants.get(grant.key) !== grant) return;
        port.check();
        this.swoole.core.ownMember!.openPort(port, grant.index, grant.facts);
        process.nextTick(onOpen);
      } catch (error) {
        this.release(grant);
        process.nextTick(onFailure, error);
      } finally {
        if (grant.facts.fd >= 0) closeSync(grant.facts.fd);
      }
    });
  }

  /** This process waits for the connections of `server` when it leaves. Returns the function that undoes that. */
  waitFor(server: LeftToNode): () => void {
    this.#leftToNode.add(server);
    return () => this.#leftToNode.delete(server);
  }

  /** For a program that listens where the master has no part, as on a descriptor that it has inherited. */
  noteOwnListener(): void {
    this.#hasOwnListener = true;
    this.#startSoon();
  }

  release(grant: Grant): void {
    if (this.#grants.get(grant.key) !== grant) return;
    const member = this.swoole.core.ownMember;
    this.#grants.delete(grant.key);
    if (member && !member.closed) native.closeListener(member.handle, grant.index);
    if (member?.leaving) return;
    if (!this.#isReady) return void callMaster('release', grant.key);
    // A program often closes a server because it is about to exit, and the next worker will need the socket.
    const afterPatience = (): void => {
      if (member!.leaving || this.#grants.has(grant.key)) return;
      if (this.#grants.size > 0) callMaster('release', grant.key);
      else this.#member!.recycle();
    };
    setTimeout(afterPatience, CLOSED_PATIENCE_MS).unref();
  }

  /** Calls back once tasks and jobs can be used, which is after the tick of the first `listen()`. */
  whenJoined(callback: () => void): void {
    if (this.#waiting) this.#waiting.push(callback);
    else callback();
  }

  #startSoon(): void {
    if (this.hasListened) return;
    this.hasListened = true;
    // Later, so that the lines after `listen()` can still add listeners, Tables and jobs.
    process.nextTick(() => void this.swoole.start().catch(birth!.fail));
  }

  #join(member: Member): Omit<ExtensionPart, 'onMessage'> {
    this.#member = member;
    return {
      onStarted: () => this.#becomeReady(),
      onDrain: () => Promise.all([...this.#leftToNode].map((server) => server.drain())),
    };
  }

  async #becomeReady(): Promise<void> {
    const waiting = this.#waiting!;
    this.#waiting = undefined;
    for (const callback of waiting) callback();
    // A failure of a 'listening' listener is still one of the start.
    await nextTurn();
    const listens = (): boolean => this.#grants.size > 0 || this.#hasOwnListener;
    const patienceMs = (): number => {
      // Many programs listen first and prepare afterwards, and fail only then. If nothing serves, nothing is at stake.
      const least = this.#keysInUse.length > 0 ? this.#minUptimeMs : 0;
      return this.#keysInUse.every((key) => this.#grants.has(key))
        ? least
        : Math.max(least, MISSING_PORT_PATIENCE_MS);
    };
    while (!listens() || performance.now() - this.#lastGrantAt < patienceMs()) await sleep(STEP_MS);
    this.#isReady = true;
  }
}
