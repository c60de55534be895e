import { sleep, type CasaContext } from '../context.js';
import type { Peer } from './peer.js';

/** How long a new connection's first message waits for the replica that has the reader. */
const ANSWER_TIMEOUT_MS = 500;
const NOTICE = /^casa (want|kept|offer|free) (\S+) (\d+) (.+)$/;

/**
 * - `want`: the agent is connected to me, but I am not its reader.
 * - `kept`: I am its reader, and it is connected to me too.
 * - `offer`: I am its reader, but it is not connected to me.
 * - `free`: I have stopped reading.
 */
type Notice = 'want' | 'kept' | 'offer' | 'free';

/**
 * Moves an agent's reader to a replica that the agent is connected to. The old reader closes in good
 * order, so nothing is delivered twice. A lost notice only delays this until a sweep.
 */
export class Handover {
  readonly #waiting = new Map<Peer, AbortController>();

  constructor(
    private readonly context: Pick<
      CasaContext,
      'database' | 'replicaId' | 'background' | 'clock' | 'stopping'
    >,
    peerWithId: (id: string) => Peer | undefined,
  ) {
    context.database.listen((payload) => {
      const [, notice, from, port, id = ''] = NOTICE.exec(payload) ?? [];
      const peer = peerWithId(id);
      if (peer && from !== context.replicaId)
        void context.background.run(this.#hear(notice as Notice, peer, Number(port)));
    });
  }

  /** Resolves once the reader is here, or stays where it is. */
  async request(peer: Peer): Promise<void> {
    const { clock, database } = this.context;
    // With SQLite there are no other replicas, so the reader is some gRPC client's.
    if (peer.connectedAsPort === undefined || database.kind === 'sqlite') return;
    const answered = this.#waiting.get(peer) ?? new AbortController();
    this.#waiting.set(peer, answered);
    this.#say('want', peer);
    await sleep(clock, ANSWER_TIMEOUT_MS, answered.signal);
    if (this.#waiting.get(peer) === answered) this.#waiting.delete(peer);
  }

  offer(peer: Peer): void {
    if (peer.deliverer.isActive && peer.connectedAsPort === undefined) this.#say('offer', peer);
  }

  async #hear(notice: Notice, peer: Peer, port: number): Promise<void> {
    if (notice === 'want') {
      if (!peer.deliverer.isActive) return;
      // A protected agent's frames stay on one connection, even one that we dialled.
      const keptPort = peer.isProtected ? peer.route()?.url.port : peer.connectedAsPort;
      if (keptPort === port) return this.#say('kept', peer);
      const stopped = peer.deliverer.stop();
      peer.movedTo(port);
      await stopped;
      return this.#say('free', peer);
    }
    if (peer.connectedAsPort === undefined) return;
    if (notice === 'offer') return this.#say('want', peer);
    if (notice === 'free') await peer.deliverer.start();
    this.#waiting.get(peer)?.abort();
    this.#waiting.delete(peer);
  }

  #say(notice: Notice, peer: Peer): void {
    const { database, replicaId, stopping } = this.context;
    if (!stopping.aborted)
      database.notify(`casa ${notice} ${replicaId} ${peer.connectedAsPort ?? 0} ${peer.id}`);
  }
}
