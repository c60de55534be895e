import { attempts, hasCode, messageOf, nameKey, onAbort, Wakeup } from '@entente/contracts';
import type { Agent } from '@entente/contracts';
import type { DescriptionsDeps } from './deps.js';
import { isSuspended, type Entry } from './rules/entry.js';
import { Filter } from './rules/filter.js';
import { mirrored, shouldBePaused } from './rules/mirror.js';
import { TIED_TERM } from './rules/terms.js';
import { searchAll } from './search.js';
import { readEntries } from './sql/entries.js';
import { readHead } from './sql/head.js';

type Deps = Pick<
  DescriptionsDeps,
  'entryEvents' | 'log' | 'readLimits' | 'reader' | 'stopping' | 'transport' | 'writer'
>;

const COMPARED_AT_ONCE = 200;
/** Past this many, it is simpler to start over. */
const MAX_PENDING = 200_000;

/**
 * Keeps the directory and the transport in step. The transport says who has a mailbox, and the
 * directory who is suspended. Both sides only hint at what to look at, so a lost or repeated hint
 * does no harm; after any gap, everything that could be out of step is looked at.
 */
export class Reconciler {
  readonly #pending = new Set<string>();
  readonly #wakeup = new Wakeup();
  #following = new AbortController();

  constructor(private readonly deps: Deps) {}

  /** Resolves when the directory stops. */
  async run(): Promise<void> {
    const { entryEvents, stopping } = this.deps;
    onAbort(stopping, () => {
      this.#following.abort();
      this.#wakeup.notify();
    });
    entryEvents.listen((events) => {
      if (!events) this.#following.abort();
      for (const { key, before, after } of events ?? [])
        if (!before || !after || isSuspended(before) !== isSuspended(after)) this.hint([key]);
    });
    await Promise.all([
      this.#persist(() => this.#follow()),
      this.#persist(() => this.#comparePending()),
    ]);
  }

  hint(names: Iterable<string>): void {
    if (this.#pending.size >= MAX_PENDING) return this.#following.abort();
    for (const name of names) this.#pending.add(nameKey(name));
    this.#wakeup.notify();
  }

  /** Brings these agents in step now. */
  async compare(keys: readonly string[]): Promise<void> {
    const { reader, writer, transport, log, stopping: signal } = this.deps;
    const { position } = await readHead(reader);
    const listed = await transport.listAgents({ names: [...keys] }, { signal });
    const agents = new Map(listed.agents.map((agent) => [nameKey(agent.name), agent]));
    const entries = await readEntries(reader, keys);
    const differing = keys.filter((key) => differs(entries.get(key), agents.get(key)));
    if (differing.length > 0)
      await writer.run(differing, async (commit) => {
        for (const key of differing) {
          const entry = await commit.entry(key);
          const wanted = mirrored(entry, agents.get(key));
          // It may have been written from a later look at the transport than ours.
          if (entry && entry.revision > position) this.hint([key]);
          else if (!wanted) await commit.remove(key);
          else if (!commit.whyFull(wanted, entry)) commit.put(key, wanted);
          else
            log.warn(
              { agent: key },
              'the directory is full (--max-descriptions, --max-directory-size)',
            );
        }
      });
    // If this comes too late, the transport's next hint has it put right.
    const changes = [...agents]
      .filter(([key, agent]) => shouldBePaused(entries.get(key), agent) !== agent.paused)
      .map(([, { name, id, paused }]) =>
        transport.pauseDelivery({ name, agentId: id, paused: !paused }, { signal }),
      );
    for (const name of listed.paused?.names ?? []) {
      const entry = entries.get(nameKey(name));
      if (!entry || !isSuspended(entry.description))
        changes.push(transport.pauseDelivery({ name, paused: false }, { signal }));
    }
    for (const result of await Promise.allSettled(changes))
      if (result.status === 'rejected' && !hasCode(result.reason, 'NOT_FOUND')) throw result.reason;
  }

  async #follow(): Promise<void> {
    const { transport } = this.deps;
    const { signal } = (this.#following = new AbortController());
    for await (const { names, isFresh } of transport.watchAgents({}, { signal })) {
      this.hint(names);
      if (!isFresh) continue;
      for await (const entries of searchAll(this.deps, new Filter().withTerm(TIED_TERM)))
        this.hint(entries.map(({ description }) => description.name));
    }
  }

  async #comparePending(): Promise<void> {
    const keys: string[] = [];
    for (const key of this.#pending) {
      this.#pending.delete(key);
      if (keys.push(key) === COMPARED_AT_ONCE) break;
    }
    if (keys.length === 0) return this.#wakeup.wait();
    await this.compare(keys).catch((error: unknown) => {
      this.hint(keys);
      throw error;
    });
  }

  async #persist(work: () => Promise<void>): Promise<void> {
    const { stopping, log } = this.deps;
    for await (const attempt of attempts(stopping)) {
      try {
        for (; !stopping.aborted; attempt.reset()) await work();
      } catch (error) {
        log.debug({ cause: messageOf(error) }, 'could not compare the directory and the transport');
      }
    }
  }
}

function differs(entry: Entry | undefined, agent: Agent | undefined): boolean {
  return JSON.stringify(mirrored(entry, agent)) !== JSON.stringify(entry);
}
