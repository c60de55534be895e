import type { Clock, Logger } from '@entente/runtime';
import { Continuity, skipAhead, type Database, type Transaction } from '@entente/store';
import { EVENTS, lockHead, saveHead, type Head } from './descriptions/sql/head.js';
import { raiseVersionFloor } from './state/sql/agent-states.js';

/** Keeps cursors and versions from being given out twice, when the store has gone back. */
export class History {
  readonly #continuity: Continuity;
  #highestPosition = 0;

  constructor(
    database: Database,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    this.#continuity = new Continuity(database);
  }

  /** Takes the position of an event that is on disk. */
  saw(position: number): void {
    this.#continuity.saw(position);
    this.#highestPosition = Math.max(this.#highestPosition, position);
  }

  /** Without a position, it goes by the database's connections alone. */
  isInDoubt(position = Infinity): boolean {
    return this.#continuity.isInDoubt(position);
  }

  /** Locks the head, and gives it as it is once any going back has been dealt with. */
  async lockHead(transaction: Transaction): Promise<Head> {
    const head = await lockHead(transaction);
    if (!this.isInDoubt(head.position)) return head;
    const nowMs = this.clock.now();
    const markBefore = await readMarkId(transaction);
    const wentBack = await this.#continuity.wentBack(transaction, head.position);
    // Saved state makes no events, so a move that lost none of those may still have lost state.
    const hasMoved = markBefore !== '' && markBefore !== (await readMarkId(transaction));
    if (wentBack || hasMoved) await raiseVersionFloor(transaction, nowMs);
    if (!wentBack) return head;
    this.log.warn(
      "the directory's store has been restored or has failed over, so watchers must search again",
    );
    head.position = skipAhead(Math.max(head.position, this.#highestPosition), nowMs);
    head.restoredAt = head.position;
    await EVENTS.clear(transaction);
    await saveHead(transaction, head);
    return head;
  }
}

/** It is empty from the migration until the first start, and changes with each move of the store. */
async function readMarkId(transaction: Transaction): Promise<string | undefined> {
  return (await transaction.query<{ id: string }>('SELECT id FROM directory.continuity'))[0]?.id;
}
