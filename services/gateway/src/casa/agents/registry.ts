import { hasCode, overLimit, retrying, StatusError, type Agent } from '@entente/contracts';
import { listAgents } from '../../shared/agents.js';
import type { CasaContext } from '../context.js';
import { Deliverer, type DelivererContext, type PeerRegistry } from '../outbound/deliverer.js';
import { StepRelay } from '../protection/step-relay.js';
import { CASA } from '../settings.js';
import { dial, type DialContext, type ReadConnection } from './dial.js';
import { Handover } from './handover.js';
import {
  candidateNames,
  findCasaAgents,
  findClaimed,
  recordLocation,
  registerClaim,
  whyUnguarded,
  type Claim,
} from './identity.js';
import { Peer, type PeerContext, type PeerHooks } from './peer.js';

const ADOPTED_AT_ONCE = 100;

type Context = DialContext &
  DelivererContext &
  PeerContext &
  Pick<CasaContext, 'database' | 'tables'>;

/** The CASA agents that this replica knows, and the rules for when one comes and goes. */
export class Registry implements PeerRegistry {
  readonly stepRelay: StepRelay;
  readonly #hooks: PeerHooks;
  readonly #peers = new Map<string, Peer>();
  readonly #handover: Handover;

  constructor(
    private readonly context: Context,
    read: ReadConnection,
  ) {
    this.#handover = new Handover(context, (id) => this.#peers.get(id));
    this.stepRelay = new StepRelay(context, () => this.#peers.values());
    this.#hooks = {
      createDeliverer: (peer) => new Deliverer(context, peer, this),
      dial: (peer) => dial(context, peer, read),
      onDisconnect: (peer) => this.offer(peer),
      passStep: (peer, step, markup) => this.stepRelay.passStep(peer, step, markup),
    };
  }

  get size(): number {
    return this.#peers.size;
  }

  /** @param isOwnClaim The claim is the agent's own, so it says where the agent now is. */
  async admit(claim: Claim, isOwnClaim: boolean): Promise<Peer> {
    const known = await this.recognise(claim, isOwnClaim);
    if (known) return known;
    await this.#makeRoom();
    return this.#welcome(await registerClaim(this.context, claim));
  }

  /** Like `admit`, but only for an agent that is registered already. */
  async recognise(claim: Claim, isOwnClaim: boolean): Promise<Peer | undefined> {
    const context = this.context;
    const names = candidateNames(claim);
    const [known] = await Promise.all([
      findClaimed(context, claim),
      context.protections.refresh(names),
    ]);
    if (!known) return undefined;
    const unguarded = whyUnguarded(context.protections, names[0]!, known.name);
    // Its own name may have fallen free since.
    if (unguarded) return void (await this.dismiss(this.#peerFor(known), unguarded));
    const isNews = isOwnClaim || isSecondHand(known);
    if (isNews && !(await recordLocation(context, known, claim))) return undefined;
    return this.#welcome(known);
  }

  /** Ends whatever would now be a way round a protection. */
  enforceProtections(): void {
    for (const peer of this.#peers.values()) {
      peer.closeUnguardedConnections();
      const reason = whyUnguarded(this.context.protections, peer.ownName, peer.name);
      if (reason) void this.context.background.run(this.dismiss(peer, reason));
    }
  }

  /** Sees to it that some replica reads the agent's mail: this one, if the agent is connected. */
  async serve(peer: Peer): Promise<void> {
    if (!(await peer.deliverer.start())) await this.#handover.request(peer);
  }

  /** Lets a replica with a better way to the agent take over. */
  offer(peer: Peer): void {
    this.#handover.offer(peer);
  }

  /** Forgets the agent if the transport has. */
  async check(peer: Peer): Promise<void> {
    const [agent] = await findCasaAgents(this.context, [peer.name]);
    if (agent?.id !== peer.id) this.forget(peer);
  }

  forget(peer: Peer): void {
    if (this.#peers.get(peer.id) === peer) this.#peers.delete(peer.id);
    void this.context.background.run(peer.deliverer.stop());
    peer.drop();
  }

  /** Ends the agent: its mail becomes dead letters, and senders that wait get an error. */
  async dismiss(peer: Peer, reason: string): Promise<void> {
    const { transport, stopping, log } = this.context;
    try {
      const { deadLetters } = await retrying(stopping, async () => {
        // By the time of a second try, the name may be someone else's.
        await this.check(peer);
        if (peer.isGone) throw new StatusError('NOT_FOUND', 'it has ended already');
        return transport.unregisterAgent({ name: peer.name, reason });
      });
      const level = deadLetters > 0 ? 'warn' : 'info';
      log[level]({ agent: peer.name, reason, deadLetters }, 'a CASA agent has ended');
    } catch (error) {
      if (!hasCode(error, 'NOT_FOUND')) throw error;
    } finally {
      this.forget(peer);
    }
  }

  /** Adopts agents that no replica reads for, and lets go of those that have ended or gone idle. */
  async sweep(): Promise<void> {
    const { background, clock, settings } = this.context;
    const missing = new Set(this.#peers.values());
    const orphans: Agent[] = [];
    for (const agent of await listAgents(this.context, CASA)) {
      const peer = this.#peers.get(agent.id);
      if (peer) missing.delete(peer);
      if (peer?.deliverer.isActive) continue;
      if (!agent.connected) orphans.push(agent);
      else if (peer?.hasRoute && agent.waiting > 0)
        void background.run(this.#handover.request(peer));
      else if (peer && this.#idleMs(peer) > settings.casaIdle) this.forget(peer);
    }
    for (const peer of missing) this.forget(peer);
    while (orphans.length > 0) {
      const peers = orphans.splice(0, ADOPTED_AT_ONCE).map((agent) => this.#peerFor(agent));
      await Promise.all(peers.map((peer) => background.run(peer.deliverer.start())));
    }
    const reason = `it was idle for ${settings.casaIdle} ms (--casa-idle)`;
    for (const peer of [...this.#peers.values()]) {
      peer.closeSpareConnections();
      const unguarded = whyUnguarded(this.context.protections, peer.ownName, peer.name);
      if (unguarded) await this.dismiss(peer, unguarded);
      else if (this.#isDispensable(peer) && clock.elapsed() - peer.lastActiveMs > settings.casaIdle)
        await this.dismiss(peer, reason);
    }
  }

  async stop(): Promise<void> {
    await Promise.all([...this.#peers.values()].map(({ deliverer }) => deliverer.stop()));
  }

  async #welcome(agent: Agent): Promise<Peer> {
    const { clock, protections } = this.context;
    const peer = this.#peerFor(agent);
    peer.lastActiveMs = clock.elapsed();
    // Its port is guarded from here on.
    if (peer.isProtected) await protections.refresh([peer.name]);
    return peer;
  }

  #peerFor(agent: Agent): Peer {
    const peer = this.#peers.get(agent.id) ?? new Peer(this.context, agent, this.#hooks);
    this.#peers.set(agent.id, peer);
    return peer;
  }

  #idleMs(peer: Peer): number {
    return peer.hasRoute ? 0 : this.context.clock.elapsed() - peer.lastActiveMs;
  }

  /** Were it connected to another replica, that one would be its reader. */
  #isDispensable(peer: Peer): boolean {
    return peer.deliverer.isActive && !peer.deliverer.hasMail && !peer.hasRoute;
  }

  /** At the limit, the agent that has been idle longest gives way. */
  async #makeRoom(): Promise<void> {
    const limit = this.context.settings.maxCasaAgents;
    const cause = `the gateway knows ${limit} CASA agents already (--max-casa-agents)`;
    while (this.#peers.size >= limit) {
      let idlest: Peer | undefined;
      for (const peer of this.#peers.values()) {
        const mayGo = this.#isDispensable(peer) || (!peer.deliverer.isActive && !peer.hasRoute);
        if (mayGo && peer.lastActiveMs < (idlest?.lastActiveMs ?? Infinity)) idlest = peer;
      }
      if (!idlest) throw overLimit(cause);
      if (idlest.deliverer.isActive) await this.dismiss(idlest, cause);
      else this.forget(idlest);
    }
  }
}

/** All that is known of where it is comes from others, so the latest word stands. */
function isSecondHand({ spec, isProtected }: Agent): boolean {
  return !spec?.attributes.address && !isProtected;
}
