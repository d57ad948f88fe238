import { storedCodec } from '../broker/codec.js';
import { warnOf } from '../broker/link.js';
import { loadPeer } from '../broker/peer.js';
import { Remote } from '../broker/remote.js';
import type { Driver, Refusal } from '../driver.js';
import type { NewJob, Outcome, WorkerSpec } from '../records.js';
import { Claimer } from './claimer.js';
import type { Keeper } from './keeper.js';
import { RedisStore } from './store.js';

/** Its connection is in the handlers' thread, so a job costs one round trip at most. */
export class RedisDriver extends RedisStore implements Driver {
  readonly codec = storedCodec;
  readonly #claimers = new Map<string, Claimer>();
  #keeper?: Remote<Keeper>;

  async preload(willWork: boolean): Promise<void> {
    loadPeer('ioredis');
    if (willWork) await this.#openKeeper().loaded;
  }

  async add(jobs: NewJob[]): Promise<Refusal[]> {
    await this.insert(jobs);
    return [];
  }

  async join(spec: WorkerSpec): Promise<void> {
    const claimer = new Claimer(
      (jobs) => this.notify({ type: 'jobs', worker: spec.id, jobs }),
      warnOf(this.logger, 'Outcomes could not be recorded, so their jobs will run again.'),
    );
    const keeper = this.#openKeeper();
    const [kept, seated] = await Promise.allSettled([
      keeper.call('keep', spec.id, spec.heartbeatMs),
      this.seat(spec, claimer),
    ]);
    if (kept.status === 'rejected' || seated.status === 'rejected') {
      await this.leave(spec.id).catch(() => {});
      throw (kept.status === 'rejected' ? kept : (seated as PromiseRejectedResult)).reason;
    }
    claimer.seat = seated.value;
    this.#claimers.set(spec.id, claimer);
    this.scripts.beforeCall ??= () => this.#claimers.forEach((each) => each.flushOutcomes());
    keeper.hold(true);
  }

  exchange(worker: string, outcomes: Outcome[], credit: number): void {
    this.#claimers.get(worker)?.exchange(outcomes, credit);
  }

  drain(worker: string): void {
    this.#claimers.get(worker)?.drain();
  }

  override leave(worker: string): Promise<void> {
    this.drain(worker);
    this.#claimers.delete(worker);
    this.#keeper?.tell('forget', worker);
    this.#keeper?.hold(this.#claimers.size > 0);
    return super.leave(worker);
  }

  override async close(): Promise<void> {
    await Promise.all([super.close(), this.#keeper?.close()]);
  }

  #openKeeper(): Remote<Keeper> {
    return (this.#keeper ??= new Remote({ service: 'keeper', settings: this.settings }, this.logger));
  }
}
