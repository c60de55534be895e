import { attempts, nameKey, retrying, type Attempt } from '@entente/contracts';
import { findAgents, type TransportAccess } from '../../shared/agents.js';
import { listenerKey, listenerKeys } from '../../shared/listeners.js';
import type { CasaContext } from '../context.js';

const NAMES_AT_ONCE = 1000;
const REWATCH = { initialDelayMs: 250 };

type Context = TransportAccess & Pick<CasaContext, 'background'>;

/** Which names the secure proxy guards, as the transport tells. It makes no call to the proxy. */
export class Protections {
  /** By name key. A legacy agent's has the ports that it listens on. */
  readonly #ports = new Map<string, string[]>();
  #guardedPorts: Set<string> | undefined;
  #refreshed: Promise<unknown> = Promise.resolve();
  #next: { wanted: Set<string>; done: Promise<void> } | undefined;

  constructor(
    private readonly context: Context,
    private readonly onChange: () => void,
  ) {}

  has(name: string): boolean {
    return this.#ports.size > 0 && this.#ports.has(nameKey(name));
  }

  /** Whether a protected agent listens there. A CASA process serves all of its agents on one port. */
  guardsPort(host: string, port: number): boolean {
    this.#guardedPorts ??= new Set([...this.#ports.values()].flat());
    return this.#guardedPorts.has(listenerKey({ host, port }));
  }

  /** One look at a time, so that an older answer never replaces a newer one. Callers share the next. */
  refresh(names: string[]): Promise<void> {
    if (!this.#next) {
      const wanted = new Set<string>();
      const done = this.#refreshed.then(async () => {
        this.#next = undefined;
        for (const left = [...wanted]; left.length > 0;)
          await this.#load(left.splice(0, NAMES_AT_ONCE));
      });
      this.#refreshed = done.catch(() => {});
      this.#next = { wanted, done };
    }
    for (const name of names) this.#next.wanted.add(name);
    return this.#next.done;
  }

  /** Resolves once it knows them all, and keeps them current until the gateway stops. */
  follow(onAgentsChanged: () => void): Promise<void> {
    const { transport, background, stopping } = this.context;
    return new Promise((resolve) => {
      const watch = async (attempt: Attempt): Promise<void> => {
        for await (const { names, isFresh } of transport.watchAgents({}, { signal: stopping })) {
          await this.refresh(isFresh ? [...this.#ports.keys(), ...names] : names);
          attempt.reset();
          resolve();
          onAgentsChanged();
        }
      };
      const followed = async (): Promise<void> => {
        for await (const attempt of attempts(stopping, REWATCH))
          await background.run(retrying(stopping, () => watch(attempt)));
      };
      void followed().then(resolve);
    });
  }

  async #load(names: string[]): Promise<void> {
    const context = this.context;
    const { transport, stopping } = context;
    const listed = await retrying(stopping, () => transport.listProtectedNames({ names }));
    const guarded = listed.names.map(({ name }) => name);
    const agents = await findAgents(context, guarded);
    const before = this.#summary(names);
    for (const name of names) this.#ports.delete(nameKey(name));
    for (const name of guarded) this.#ports.set(nameKey(name), []);
    for (const agent of agents) this.#ports.set(nameKey(agent.name), listenerKeys(agent));
    if (this.#summary(names) === before) return;
    this.#guardedPorts = undefined;
    this.onChange();
  }

  #summary(names: string[]): string {
    return JSON.stringify(names.map((name) => this.#ports.get(nameKey(name))));
  }
}
