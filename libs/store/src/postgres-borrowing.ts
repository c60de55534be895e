import type { Statement } from './database.js';
import type { PostgresConnection } from './postgres-connection.js';
import { ConnectionError } from './postgres-errors.js';
import type { Loan } from './postgres-pool.js';
import type { Connection, Edges } from './transaction.js';

export interface Lender {
  /** Whether anyone is waiting for a connection. */
  readonly isShort: boolean;
  borrow(): Promise<Loan<PostgresConnection>>;
}

/**
 * Stands for a connection of one's own, but holds one only while a call is under way or a
 * transaction is open. While others wait, it goes to the back of the queue between transactions.
 */
export class BorrowingConnection implements Connection {
  #held: Loan<PostgresConnection> | undefined;
  /** Resolves once the last call has been sent, which keeps the calls in order. */
  #sent: Promise<unknown> = Promise.resolve();
  readonly #underWay = new Set<Promise<unknown>>();
  #isInTransaction = false;
  #isClosed = false;

  constructor(private readonly lender: Lender) {}

  send<Row>(statements: readonly Statement[], edges: Edges = {}): Promise<Row[]> {
    return this.#call((connection) => connection.send<Row>(statements, edges), edges);
  }

  script(sql: string): Promise<void> {
    return this.#call((connection) => connection.script(sql), {});
  }

  /** Rolls back what is open, and fails what is under way. */
  close(): void {
    this.#isClosed = true;
    this.#held?.value.close();
    this.#giveBack();
  }

  async #call<T>(start: (connection: Connection) => Promise<T>, edges: Edges): Promise<T> {
    const sending = this.#sent.then(async () => {
      if (!this.#isInTransaction && this.lender.isShort) await Promise.all(this.#underWay);
      if (!this.#isClosed) this.#held ??= await this.lender.borrow();
      if (this.#isClosed) throw new ConnectionError('the connection has been closed', true);
      this.#isInTransaction = (this.#isInTransaction || edges.begins === true) && !edges.commits;
      const answer = start(this.#held!.value);
      this.#follow(answer);
      return { answer };
    });
    // What follows a call that was never sent must not go without it.
    this.#sent = sending.catch(() => ((this.#isClosed = true), this.#giveBack()));
    return (await sending).answer;
  }

  #follow(answer: Promise<unknown>): void {
    const done = answer
      .catch(() => this.close())
      .then(() => {
        this.#underWay.delete(done);
        if (this.#underWay.size === 0 && !this.#isInTransaction) this.#giveBack();
      });
    this.#underWay.add(done);
  }

  #giveBack(): void {
    this.#held?.giveBack();
    this.#held = undefined;
  }
}
