/** A queue for each sender, from which they take turns. So one with a backlog holds up no other. */
export class Turns<Item> {
  /** In the order of their next turns. None is empty. */
  readonly #queues = new Map<unknown, Item[]>();

  get isEmpty(): boolean {
    return this.#queues.size === 0;
  }

  add(sender: unknown, item: Item): void {
    this.#queueOf(sender).push(item);
  }

  /** It goes ahead of its sender's others. */
  putBack(sender: unknown, item: Item): void {
    this.#queueOf(sender).unshift(item);
  }

  /** Takes an item from each in turn, and stops at the first that does not fit. */
  takeWhile(fits: (item: Item, index: number) => boolean): Item[] {
    const taken: Item[] = [];
    // A queue that is set again comes round again.
    for (const [sender, queue] of this.#queues) {
      if (!fits(queue[0]!, taken.length)) break;
      taken.push(queue.shift()!);
      this.#queues.delete(sender);
      if (queue.length > 0) this.#queues.set(sender, queue);
    }
    return taken;
  }

  #queueOf(sender: unknown): Item[] {
    if (!this.#queues.has(sender)) this.#queues.set(sender, []);
    return this.#queues.get(sender)!;
  }
}
