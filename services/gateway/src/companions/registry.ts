import { isPlatformName, nameKey, pause, retrying, type Agent } from '@entente/contracts';
import type { Address } from '../net/links.js';
import { findAgent, listAgents, registerAgent } from '../shared/agents.js';
import { Refusal } from '../shared/refusals.js';
import { answersAs, isGuarded, type CompanionsContext } from './dialer.js';
import { attributesOf, listenerOf, Peer } from './peer.js';
import { COMPANIONS } from './settings.js';

const PATIENT_LOOK_UPS = 10;
const LOOK_UP_INTERVAL_MS = 50;

/** This replica's view of the Companions agents. The transport has the record. */
export class Registry {
  /** Like the next two, by the key of the agent's name. */
  readonly #peers = new Map<string, Peer>();
  readonly #registering = new Map<string, Promise<unknown>>();
  /** Shared, so that messages that wait for one keep their order. */
  readonly #lookUps = new Map<string, Promise<void>>();

  constructor(private readonly context: CompanionsContext) {}

  /**
   * The agent of this name, if it registered from this address.
   *
   * @param isPatient Allow a moment for a registration to turn up.
   */
  senderAt(
    name: string,
    host: string,
    isPatient = false,
  ): Peer | undefined | Promise<Peer | undefined> {
    const key = nameKey(name);
    const find = (): Peer | undefined => {
      const peer = this.#peers.get(key);
      return peer?.listener.host === host ? peer : undefined;
    };
    const pending = this.#lookUps.get(key) ?? this.#registering.get(key);
    if (pending) return pending.then(find);
    if (find()) return find();
    const lookUp = this.#lookUp(name, isPatient ? PATIENT_LOOK_UPS : 1, find);
    this.#lookUps.set(key, lookUp);
    return lookUp.then(find);
  }

  /** Throws a `Refusal` or a `StatusError` if the name is not to be had. */
  async register(name: string, listener: Address): Promise<void> {
    const key = nameKey(name);
    const limit = this.context.settings.maxCompanionsAgents;
    const names = new Set([...this.#peers.keys(), ...this.#registering.keys()]);
    if (names.size >= limit && !names.has(key))
      throw new Refusal(`there are ${limit} Companions agents already (--max-companions-agents)`);
    const done = Promise.resolve(this.#registering.get(key)).then(() =>
      this.#register(name, listener),
    );
    const forget = (): void => {
      if (this.#registering.get(key) === settled) this.#registering.delete(key);
    };
    const settled = done.then(forget, forget);
    this.#registering.set(key, settled);
    return done;
  }

  /** An `update` came on a connection that was dialled for this agent, perhaps not a ping's own. */
  noteUpdate(sender: string, agent: string): void {
    if (nameKey(sender) === nameKey(agent)) this.#peers.get(nameKey(agent))?.noteUpdate();
  }

  async unregister(peer: Peer): Promise<void> {
    const { transport, stopping, log } = this.context;
    const request = { name: peer.name, reason: 'it unregistered' };
    await this.#forget(peer);
    await retrying(stopping, () => transport.unregisterAgent(request));
    log.info({ agent: peer.name }, 'a Companions agent unregistered');
  }

  async sweep(): Promise<void> {
    const missing = new Set(this.#peers.values());
    for (const agent of await listAgents(this.context, COMPANIONS))
      missing.delete(this.#learn(agent));
    for (const peer of missing) void this.#forget(peer);
  }

  async stop(): Promise<void> {
    await Promise.all([...this.#peers.values()].map((peer) => this.#forget(peer)));
  }

  async #lookUp(name: string, attempts: number, find: () => unknown): Promise<void> {
    try {
      for (let left = attempts - 1; ; left--) {
        const agent = await findAgent(this.context, name);
        await this.#registering.get(nameKey(name));
        if (agent?.spec?.dialect === COMPANIONS) this.#learn(agent);
        else if (agent) return;
        if (left === 0 || find()) return;
        await pause(LOOK_UP_INTERVAL_MS, this.context.stopping);
      }
    } finally {
      this.#lookUps.delete(nameKey(name));
    }
  }

  async #register(name: string, listener: Address): Promise<void> {
    const { settings, clock, log } = this.context;
    if (isPlatformName(name)) throw new Refusal('that name belongs to the platform');
    if (await isGuarded(this.context, listener, name))
      throw new Refusal('a protected agent listens on that port');
    const spec = {
      holdMs: settings.companionsHold,
      anonymous: false,
      dialect: COMPANIONS,
      attributes: attributesOf({ ...listener, sinceMs: clock.now() }),
    };
    const agent = await registerAgent(this.context, name, spec);
    if (agent.spec?.dialect !== COMPANIONS)
      throw new Refusal('the name belongs to an agent that is not a Companions agent');
    const peer = this.#learn(agent);
    const known = peer.listener;
    const isElsewhere = known.host !== listener.host && known.port > 0;
    // A .NET agent answers on a new connection, which is what keeps it online.
    if (isElsewhere && (await answersAs(this.context, known, name, { ifSilent: agent.connected })))
      throw new Refusal('an agent on another host has the name, and still answers');
    await peer.record(listener);
    // Clients take the first free port, so it has often been another's.
    for (const other of [...this.#peers.values()])
      if (other !== peer && other.isAt(listener)) await other.record({ port: 0 });
    await peer.takeOver();
    log.info({ agent: name, ...listener }, 'a Companions agent registered');
  }

  #learn(agent: Agent): Peer {
    const key = nameKey(agent.name);
    let peer = this.#peers.get(key);
    if (peer?.id !== agent.id) {
      void peer?.stop();
      peer = new Peer(this.context, agent);
      this.#peers.set(key, peer);
    }
    peer.packages.recall(agent.spec?.attributes.packages);
    peer.learn(listenerOf(agent), agent.connected);
    return peer;
  }

  #forget(peer: Peer): Promise<void> {
    const key = nameKey(peer.name);
    if (this.#peers.get(key) === peer) this.#peers.delete(key);
    return peer.stop();
  }
}
