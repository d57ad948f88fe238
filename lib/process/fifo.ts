/** A queue. An array would do, but `shift()` moves all the rest of a long one each time. */
export class Fifo<Item> {
  #items: (Item | undefined)[] = [];
  #front = 0;

  get length(): number {
    return this.#items.length - this.#front;
  }

  get first(): Item | undefined {
    return this.#items[this.#front];
  }

  push(item: Item): void {
    this.#items.push(item);
  }

  /** There must be one. */
  shift(): Item {
    const item = this.first as Item;
    this.#items[this.#front++] = undefined;
    if (this.#front >= this.length) {
      this.#items = this.#items.slice(this.#front);
      this.#front = 0;
    }
    return item;
  }
}
