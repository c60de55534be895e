// Which agents outsiders may reach. Every call through the door asks, so answers are remembered
// until the store or the transport says that they have changed.
import {
  attempts,
  checkName,
  LINK_DIALECT,
  nameKey,
  onAbort,
  overLimit,
  type Agent,
  type Transport,
} from '@entente/contracts';
import { withStoreErrors, type Store } from '@entente/runtime';
import type { Database } from '@entente/store';
import { LRUCache } from 'lru-cache';
import {
  countOtherExposures,
  deleteExposure,
  readExposure,
  readExposures,
  type ExposureFilter,
  writeExposure,
  type ExposureRecord,
} from './sql/exposures.js';

const MAX_EXPOSURES = 10_000;
/** News of a change can be lost, so nothing is remembered for longer. */
const REMEMBER_MS = 1000;
const CHANGED = 'exposure';

export interface Exposed extends ExposureRecord {
  /** Undefined while no agent has the name. Send nothing then, since a group may have it. */
  agent: Agent | undefined;
  /** It is a legacy agent, which would obey anything, so it may be sent only its declared skills. */
  isSkillsOnly: boolean;
  /** The name has passed to another holder. */
  hasLapsed: boolean;
}

export class Exposures {
  readonly #store: Store;
  readonly #watchers = new Set<() => void>();
  #known: LRUCache<string, Promise<Exposed | undefined>> | undefined;

  constructor(
    private readonly database: Database,
    private readonly transport: Transport,
    private readonly isSecure: boolean,
    private readonly stopping: AbortSignal,
  ) {
    this.#store = withStoreErrors(database);
  }

  /** Undefined unless outsiders may reach this agent. */
  find(name: string): Promise<Exposed | undefined> {
    const known = (this.#known ??= this.#startRemembering());
    const key = nameKey(name);
    let found = known.get(key);
    if (!found) {
      known.set(key, (found = this.#lookUp(name)));
      // A name that is not exposed is forgotten, so that guesses push nothing out.
      const forget = (): boolean => known.delete(key);
      found.then((exposed) => exposed ?? forget(), forget);
    }
    return found;
  }

  /** A page by name, with those that have lapsed. */
  async list(after: string, limit: number, only: ExposureFilter = {}): Promise<Exposed[]> {
    return this.#withAgents(await readExposures(this.#store, after, limit, only));
  }

  async set(record: ExposureRecord): Promise<void> {
    await this.#store.transaction(async (transaction) => {
      if ((await countOtherExposures(transaction, record.name)) >= MAX_EXPOSURES)
        throw overLimit(`a space may expose ${MAX_EXPOSURES} agents`);
      await writeExposure(transaction, record);
    });
    this.#announce();
  }

  /** Says whether there was one. */
  async delete(name: string): Promise<boolean> {
    const existed = await this.#store.transaction((one) => deleteExposure(one, name));
    this.#announce();
    return existed;
  }

  /** Calls `look` whenever the exposures may have changed, until the signal aborts. */
  watch(look: () => void, signal: AbortSignal): void {
    this.#known ??= this.#startRemembering();
    this.#watchers.add(look);
    onAbort(signal, () => this.#watchers.delete(look));
  }

  #noteChange(): void {
    this.#known?.clear();
    for (const look of this.#watchers) look();
  }

  #announce(): void {
    this.#noteChange();
    this.database.notify(CHANGED);
  }

  async #lookUp(name: string): Promise<Exposed | undefined> {
    checkName('the agent', name);
    const record = await readExposure(this.#store, name);
    const [exposed] = await this.#withAgents(record ? [record] : []);
    return exposed?.hasLapsed ? undefined : exposed;
  }

  async #withAgents(records: ExposureRecord[]): Promise<Exposed[]> {
    if (records.length === 0) return [];
    const { agents } = await this.transport.listAgents({ names: records.map(({ name }) => name) });
    const byName = new Map(agents.map((agent) => [nameKey(agent.name), agent]));
    return records.map((record) => {
      const agent = byName.get(nameKey(record.name));
      const dialect = agent?.spec?.dialect ?? '';
      const isSkillsOnly = !record.isRaw && dialect !== '' && dialect !== LINK_DIALECT;
      const isAnothers = agent !== undefined && (agent.ownerId ?? '') !== record.holderId;
      return { ...record, agent, isSkillsOnly, hasLapsed: this.isSecure && isAnothers };
    });
  }

  /** Not before the first call, so that a door which nobody uses costs nothing. */
  #startRemembering(): LRUCache<string, Promise<Exposed | undefined>> {
    this.database.listen((payload) => payload === CHANGED && this.#noteChange());
    void this.#followAgents();
    return new LRUCache({ max: 1000, ttl: REMEMBER_MS });
  }

  async #followAgents(): Promise<void> {
    const signal = this.stopping;
    for await (const attempt of attempts(signal)) {
      try {
        for await (const { names, isFresh } of this.transport.watchAgents({}, { signal })) {
          attempt.reset();
          if (isFresh) this.#noteChange();
          for (const name of names) this.#known?.delete(nameKey(name));
        }
      } catch {
        this.#known?.clear();
      }
    }
  }
}
