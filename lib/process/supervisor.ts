import { SwooleError } from '../core/errors.js';
import { within } from '../core/timeout.js';
import { timerAfter, timerClear } from '../core/timers.js';
import type { Child, Exit } from './child.js';
import { Release } from './release.js';
import { treatOutputAsLog } from './standard-output.js';

/**
 * A seat is a worker id. One child holds it; while that is being replaced there is a second. `side` is 0 or
 * 1, and differs between the two.
 */
export interface Occupant {
  readonly seat: number;
  readonly side: number;
  readonly child: Child;
}

export interface SupervisorOptions {
  seats: number;
  /** How long a child has to exit after it was asked to. */
  killAfterMs: number;
  /** `release` is to be passed on to the child. */
  spawn(seat: number, side: number, release?: Release): Child;
  /** A child is ready, and is now the {@link Supervisor.holder} of its seat. */
  onSeated?(occupant: Occupant): void;
  /** A child is about to be asked to hand over to a successor. */
  onRetire?(occupant: Occupant): void;
  /** A child has exited. `expected` is false unless it was asked to. No later child has its side yet. */
  onExit?(occupant: Occupant, exit: Exit, expected: boolean): void;
  /** Whether a child that exited unasked had done its work. It is replaced at once, however young. */
  hasFinished?(occupant: Occupant): boolean;
  /** A replacement could not start. It is tried again. */
  onStartFailure?(error: unknown): void;
}

const FIRST_BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 10_000;
/** A child that lived this long has shown that it can run. */
const STABLE_MS = 1000;
/** A child that is not ready has no work to finish, and so gets only this long to go. */
const UNREADY_PATIENCE_MS = 2000;

interface Tenant extends Occupant {
  readonly bornAt: number;
  dismissed: boolean;
  wantsSuccessor: boolean;
  /** Resolves once its exit has been dealt with. */
  gone: Promise<void>;
}

class Seat {
  readonly tenants = new Set<Tenant>();
  /** The one that serves, or will once it is ready. */
  current?: Tenant;
  failures = 0;
  retryTimer = 0;
  closed = false;
  /** A replacement is under way. */
  replacing?: Promise<void>;
  /** That of the last reload which included it. */
  release?: Release;

  constructor(readonly id: number) {}
}

async function interruptStart(child: Child): Promise<void> {
  // One that is still in the entry file does not read its link yet. From its gate on it handles the signal.
  child.kill('SIGTERM');
  if (!(await within(UNREADY_PATIENCE_MS, Promise.allSettled([child.ready])))) child.kill('SIGKILL');
}

/** Keeps a child in each seat: respawns with backoff, and replaces children without a gap. */
export class Supervisor {
  readonly #options: SupervisorOptions;
  readonly #seats: Seat[];
  #running = false;
  /** Seats that are still open keep their children from now on, unless those die. */
  #stopping = false;
  #reloads: Promise<unknown> = Promise.resolve();

  constructor(options: SupervisorOptions) {
    treatOutputAsLog();
    this.#options = options;
    this.#seats = Array.from({ length: options.seats }, (_, id) => new Seat(id));
  }

  /** Every child that has not exited. */
  get occupants(): Occupant[] {
    return this.#seats.flatMap((seat) => [...seat.tenants]);
  }

  /** The child that serves in this seat, if one is ready. */
  holder(seat: number): Child | undefined {
    const current = this.#seats[seat]?.current;
    return current?.child.wasReady ? current.child : undefined;
  }

  /** Resolves when every child is ready. If one cannot start, all are killed. */
  start(): Promise<void> {
    const starting = this.#start();
    this.#reloads = starting.catch(() => {});
    return starting;
  }

  /**
   * Starts a new child in each of these seats, and retires the old ones once all the new are ready. Resolves
   * when the old have exited. If one cannot start the old stay, and this rejects. Reloads take turns.
   */
  reload(ids: readonly number[] = this.#seats.map((seat) => seat.id)): Promise<void> {
    const seats = ids.map((id) => this.#seats[id]);
    const reload = this.#reloads.then(async () => {
      const earlier = Promise.all(seats.map((seat) => seat.replacing));
      await this.#whileReplacing(
        seats,
        earlier.then(() => this.#replace(seats, Release.latest())),
      );
    });
    this.#reloads = reload.catch(() => {});
    return reload;
  }

  /** Replaces the child in one seat gracefully. */
  recycle(id: number): void {
    const seat = this.#seats[id];
    if (seat.current) seat.current.wantsSuccessor = true;
    this.#tend(seat);
  }

  /** Empties these seats for good. */
  async stop(ids?: readonly number[], killAfterMs = this.#options.killAfterMs): Promise<void> {
    const seats = ids?.map((id) => this.#seats[id]) ?? this.#seats;
    this.#stopping = true;
    for (const seat of seats) {
      seat.closed = true;
      timerClear(seat.retryTimer);
    }
    const tenants = seats.flatMap((seat) => [...seat.tenants]);
    await Promise.all(tenants.map((tenant) => this.#dismiss(tenant, false, killAfterMs)));
  }

  async #start(): Promise<void> {
    try {
      for (const seat of this.#seats) seat.current = this.#spawn(seat);
      await Promise.all(this.#seats.map((seat) => seat.current!.child.ready));
    } catch (error) {
      if (!this.#stopping) await this.stop(undefined, 0);
      throw error;
    }
    this.#running = true;
    for (const seat of this.#seats) this.#tend(seat);
  }

  #spawn(seat: Seat, release = seat.release): Tenant {
    const side = [...seat.tenants].some((other) => other.side === 0) ? 1 : 0;
    const child = this.#options.spawn(seat.id, side, release);
    const tenant: Tenant = {
      seat: seat.id,
      side,
      child,
      bornAt: performance.now(),
      dismissed: false,
      wantsSuccessor: false,
      gone: child.exited.then((exit) => this.#onExit(seat, tenant, exit)),
    };
    seat.tenants.add(tenant);
    child.onRecycle = () => {
      tenant.wantsSuccessor = true;
      this.#tend(seat);
    };
    child.ready.then(
      () => {
        if (seat.current === tenant) this.#options.onSeated?.(tenant);
        this.#tend(seat);
      },
      (error: unknown) => {
        if (this.#running && !tenant.dismissed && !seat.replacing) this.#options.onStartFailure?.(error);
      },
    );
    return tenant;
  }

  #onExit(seat: Seat, tenant: Tenant, exit: Exit): void {
    seat.tenants.delete(tenant);
    this.#options.onExit?.(tenant, exit, tenant.dismissed);
    // It may be the successor that an empty seat was waiting for.
    if (seat.current !== tenant) return this.#tend(seat);
    seat.current = undefined;
    const wasStable = tenant.child.wasReady && performance.now() - tenant.bornAt >= STABLE_MS;
    if (wasStable || this.#options.hasFinished?.(tenant)) seat.failures = 0;
    this.#backOff(seat);
  }

  /** The first failure is made good at once. */
  #backOff(seat: Seat): void {
    if (seat.closed) return;
    const delay =
      seat.failures === 0 ? 0 : Math.min(FIRST_BACKOFF_MS * 2 ** (seat.failures - 1), MAX_BACKOFF_MS);
    seat.failures++;
    timerClear(seat.retryTimer);
    seat.retryTimer = timerAfter(delay, () => {
      seat.retryTimer = 0;
      this.#tend(seat);
    });
  }

  /** Does what the seat needs now, if anything. */
  #tend(seat: Seat): void {
    if (!this.#running || seat.closed || seat.retryTimer !== 0) return;
    const onFailure = (error: unknown): void => {
      if (!this.#stopping) this.#options.onStartFailure?.(error);
      this.#backOff(seat);
    };
    if (!seat.current) {
      // A successor that is starting takes the seat anyway. A predecessor that is leaving does not.
      if (seat.tenants.size > 1 || [...seat.tenants].some((tenant) => !tenant.dismissed)) return;
      try {
        seat.current = this.#spawn(seat);
      } catch (error) {
        onFailure(error);
      }
    } else if (seat.current.wantsSuccessor && seat.current.child.wasReady && !seat.replacing) {
      if (!this.#stopping) void this.#whileReplacing([seat], this.#replace([seat]).catch(onFailure));
    }
  }

  async #whileReplacing(seats: Seat[], work: Promise<void>): Promise<void> {
    const replacing = work.catch(() => {});
    for (const seat of seats) seat.replacing = replacing;
    await replacing;
    for (const seat of seats) {
      if (seat.replacing === replacing) seat.replacing = undefined;
      this.#tend(seat);
    }
    return work;
  }

  /** Without a release, each seat keeps its own. */
  async #replace(seats: Seat[], release?: Release): Promise<void> {
    const successors: Tenant[] = [];
    try {
      this.#checkNotStopping();
      for (const seat of seats) successors.push(this.#spawn(seat, release));
      await Promise.all(successors.map(({ child }) => child.ready));
      this.#checkNotStopping();
    } catch (error) {
      // Those that did start may have taken on work, which goes back to the old ones.
      await Promise.all(successors.map((tenant) => this.#dismiss(tenant, true)));
      throw error;
    }
    for (const seat of seats) seat.release = release ?? seat.release;
    // A reload of the task workers alone leaves the others as they are.
    if (release && seats.includes(this.#seats[0])) Release.running = release;
    const retirements = seats.map(async (seat, index) => {
      const [old, successor] = [seat.current, successors[index]];
      // If it has died already, the old one serves until the next try.
      if (!seat.tenants.has(successor)) {
        if (old) old.wantsSuccessor = true;
        return this.#backOff(seat);
      }
      seat.current = successor;
      this.#options.onSeated?.(successor);
      if (old) await this.#dismiss(old, true);
    });
    await Promise.all(retirements);
  }

  #dismiss(tenant: Tenant, succeeded: boolean, killAfterMs = this.#options.killAfterMs): Promise<void> {
    const seat = this.#seats[tenant.seat];
    if (succeeded && seat.tenants.has(tenant)) this.#options.onRetire?.(tenant);
    tenant.dismissed = true;
    void tenant.child.stop(killAfterMs, succeeded);
    if (!tenant.child.wasReady) void interruptStart(tenant.child);
    // If it was to replace one that has died meanwhile, it now needs a successor of its own.
    this.#tend(seat);
    return tenant.gone;
  }

  #checkNotStopping(): void {
    if (!this.#stopping) return;
    throw new SwooleError('ERR_SERVER_STOPPING', 'The reload was given up, because a shutdown began.');
  }
}
