import { parseMarkup, printMarkup, type CasaMessage } from '@entente/casa';
import type { Peer } from '../agents/peer.js';
import type { CasaContext } from '../context.js';
import type { Exchange, Inbound } from '../exchanges/exchange.js';
import type { Exchanges } from '../exchanges/exchanges.js';
import type { Markup } from '../format/markup.js';
import { agreement } from '../format/steps.js';

const NOTICE = 'casa steps';
/** CASA itself has stopped waiting long before. */
export const STEP_LIFE_MS = 60_000;
const MAX_STEPS_PER_AGENT = 1000;

/** A step in KQML markup, or the label key of an exchange that is owed its `agree`. */
type Step = { body: string; markup: Markup } | { agrees: string };

type Context = Pick<CasaContext, 'database' | 'tables' | 'clock' | 'background'> & {
  exchanges: Exchanges;
};

interface Row {
  agent_id: string;
  position: number;
  step: string;
}

/** Takes the bridge's steps for a protected agent to the one replica that may write to it. */
export class StepRelay {
  #stored: Promise<unknown> = Promise.resolve();
  #collected: Promise<void> = Promise.resolve();
  #position = 0;

  constructor(
    private readonly context: Context,
    private readonly peers: () => Iterable<Peer>,
  ) {
    context.database.listen((payload) => {
      if (payload === NOTICE) void this.collect();
    });
  }

  passStep(peer: Peer, step: CasaMessage, markup: Markup): Promise<void> {
    return this.#pass(peer, { body: printMarkup(step), markup });
  }

  /** Writes the `agree` that a question is owed. If there is no way now, it goes out with the answer. */
  async agreeTo(
    asker: Peer,
    exchange: Exchange<Inbound>,
    tell = (step: CasaMessage): Promise<boolean> => asker.tell(step, exchange.details),
  ): Promise<void> {
    const { exchanges, clock } = this.context;
    // The writer claims the agreement itself, so the answer cannot overtake it.
    if (asker.isWrittenElsewhere) return this.#pass(asker, { agrees: exchange.labelKey });
    if (!(await asker.reach()) || !(await exchanges.claimAgreement(exchange))) return;
    if (!(await tell(agreement(exchange.details, clock.now()))))
      await exchanges.withdrawAgreement(exchange);
  }

  /** Writes what is waiting for the agents that this replica reads for. */
  collect(): Promise<void> {
    return (this.#collected = this.context.background.run(
      this.#collected.then(() => this.#collect()),
    ));
  }

  async prune(): Promise<void> {
    const { tables, clock } = this.context;
    const sql = 'DELETE FROM gateway.casa_steps WHERE expires_at_ms <= $1';
    await tables.transaction((transaction) => transaction.query(sql, [clock.now()]));
  }

  #pass(peer: Peer, step: Step): Promise<void> {
    const { tables, database, clock } = this.context;
    const sql = `INSERT INTO gateway.casa_steps (agent_id, position, step, expires_at_ms)
      SELECT CAST($1 AS TEXT), CAST($2 AS BIGINT), CAST($3 AS TEXT), CAST($4 AS BIGINT)
      WHERE (SELECT count(*) FROM gateway.casa_steps WHERE agent_id = $1) < ${MAX_STEPS_PER_AGENT}`;
    const row = [peer.id, ++this.#position, JSON.stringify(step), clock.now() + STEP_LIFE_MS];
    const stored = this.#stored.then(async () => {
      await tables.transaction((transaction) => transaction.query(sql, row));
      database.notify(NOTICE);
    });
    this.#stored = stored.catch(() => {});
    return stored;
  }

  async #collect(): Promise<void> {
    const { exchanges, tables, background } = this.context;
    const peers = new Map(
      [...this.peers()].filter((peer) => peer.isProtected).map((peer) => [peer.id, peer]),
    );
    const ids = [...peers.values()]
      .filter(({ deliverer }) => deliverer.whileReading)
      .map(({ id }) => id);
    if (ids.length === 0) return;
    const sql = 'DELETE FROM gateway.casa_steps WHERE agent_id = ANY($1) RETURNING *';
    const rows = await tables.transaction((transaction) => transaction.query<Row>(sql, [ids]));
    for (const row of rows.sort((a, b) => a.position - b.position)) {
      const peer = peers.get(row.agent_id)!;
      const step = JSON.parse(row.step) as Step;
      if ('body' in step) {
        void background.run(peer.tell(parseMarkup(step.body), { markup: step.markup }));
        continue;
      }
      const exchange = (await exchanges.find<Inbound>([step.agrees])).get(step.agrees);
      if (exchange) exchanges.holdAnswers(exchange, background.run(this.agreeTo(peer, exchange)));
    }
  }
}
