/** Runs reloads in turn. Those of one kind that are asked for before their turn become one. */
export class ReloadQueue {
  #last: Promise<unknown> = Promise.resolve();
  readonly #waiting = new Map<unknown, Promise<boolean>>();

  /** No reload begins before `start` has settled. Returns `start`. */
  after<Result>(start: Promise<Result>): Promise<Result> {
    this.#last = start;
    return start;
  }

  add(reload: () => Promise<boolean>, kind?: unknown): Promise<boolean> {
    let turn = this.#waiting.get(kind);
    if (!turn) {
      this.#last = turn = Promise.allSettled([this.#last]).then(() => {
        this.#waiting.delete(kind);
        return reload();
      });
      this.#waiting.set(kind, turn);
    }
    return turn;
  }
}
