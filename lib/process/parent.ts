import { Socket } from 'node:net';
import { throwLater } from '../core/errors.js';
import { preloadAll } from '../core/lazy.js';
import { type Account, idsOf } from './account.js';
import { onHangUp, outliveTerminal } from './hang-up.js';
import { flushStandardOutput } from './standard-output.js';
import { StopSignals, type Delivery } from './stop-signals.js';
import { dieWithParent } from './identity.js';
import { Link } from './link.js';
import { type Birth, LINK_FD } from './spec.js';

/** Time for a signal to the whole group to reach the parent too. */
const GROUP_SIGNAL_MS = 50;

/** A child's view of the process that supervises it. */
export class Parent {
  /** What the parent passed for the program. */
  readonly data: unknown;
  readonly fds: readonly number[];
  /** Resolves when the child is to finish its work and exit. `succeeded` says that another takes its place. */
  readonly stopRequested: Promise<{ succeeded: boolean }>;
  onMessage: (message: unknown) => void = () => {};
  readonly #birth: Birth;
  readonly #socket = new Socket({ fd: LINK_FD });
  readonly #link: Link;
  #ready = false;
  #recycling = false;
  #signals?: StopSignals;

  constructor(birth: Birth) {
    this.#birth = birth;
    this.data = birth.spec.data;
    this.fds = birth.spec.fds;
    let requestStop: (request: { succeeded: boolean }) => void;
    this.stopRequested = new Promise((resolve) => (requestStop = resolve));
    this.#link = new Link(this.#socket, (message) => {
      if (message.type === 'stop') requestStop(message);
      else if (message.type === 'program') this.onMessage(message.message);
    });
    void this.#link.closed.then(() => process.exit(1));
    outliveTerminal();
  }

  get unsentBytes(): number {
    return this.#link.unsentBytes;
  }

  ready(): void {
    this.#ready = true;
    this.#birth.started();
    this.#link.send({ type: 'ready' });
  }

  /** Ends the process. Before it is ready, the parent reports the error. */
  fail(error: unknown): void {
    if (this.#ready) throwLater(error);
    else this.#birth.fail(error);
  }

  send(message: unknown): void {
    this.#link.send({ type: 'program', message });
  }

  /** Resolves when all that was sent would outlive this process. */
  flushed(): Promise<void> {
    return this.#link.flushed();
  }

  /** For a child that nobody will ask to stop: it ends when it has no more to do, or on a signal. */
  release(): void {
    this.#socket.unref();
    this.#birth.restoreSignals();
    // Node would take the entry file's unsettled await for a failure, and warn of it.
    process.on('beforeExit', () => process.exit(process.exitCode ?? 0));
  }

  /** Asks a {@link Supervisor} for a successor. The request to stop follows once that is ready. */
  recycle(): void {
    if (!this.#recycling) this.#link.send({ type: 'recycle' });
    this.#recycling = true;
  }

  /** Makes SIGTERM and SIGHUP a graceful replacement. If the whole group got it, the parent stops everything instead. */
  recycleOnSigterm(defersSignals = false): void {
    const onSigterm = (): unknown => setTimeout(() => this.recycle(), GROUP_SIGNAL_MS);
    if (defersSignals) this.deferSignals(onSigterm);
    else process.on('SIGTERM', onSigterm);
    onHangUp(onSigterm);
  }

  /** The program's own listeners get SIGTERM and SIGINT only in {@link exit}, when the work has ended. */
  deferSignals(onSigterm?: () => void): void {
    this.#signals = new StopSignals((signal) => signal === 'SIGTERM' && onSigterm?.()).defer();
  }

  async runAs(account: Account): Promise<void> {
    const { uid, gid } = idsOf(account);
    if (gid < 0) return;
    // The new user may have no right to read the program's files.
    await preloadAll();
    if (process.getuid!() === 0) process.setgroups!([]);
    process.setgid!(gid);
    if (uid >= 0) process.setuid!(uid);
    dieWithParent(this.#birth.spec);
  }

  /** Exits once its messages and its standard output have left, whatever timers are set. */
  async exit(delivery: Delivery = {}): Promise<never> {
    const letGo = (): void => {
      delivery.letGo?.();
      this.#socket.unref();
    };
    await this.#signals?.deliver({ ...delivery, letGo });
    await Promise.all([this.#link.flushed(), flushStandardOutput()]);
    process.exit(0);
  }
}
