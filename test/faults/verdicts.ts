// Takes the store or the clock back under the commitment service, and checks what it judges.
import { type Clients } from '@entente/client';
import { createEnvelope, pause, retrying, sendOptions, StatusError } from '@entente/contracts';
import type { Commitment, CreateCommitmentRequest, Envelope } from '@entente/contracts';

const PATIENCE_MS = 15_000;

/** By label or act: the states that would be right. */
export type Expected = Record<string, string[]>;

export function wrongVerdicts(expected: Expected, commitments: Commitment[]): string[] {
  return Object.entries(expected).flatMap(([name, right]) => {
    const states = commitments
      .filter(({ replyWith, act }) => (replyWith || act) === name)
      .map(({ state }) => state.replace('COMMITMENT_STATE_', '').toLowerCase());
    const state = states.join() || 'missing';
    return right.includes(state) ? [] : `${name} is ${state}`;
  });
}

/** Ann asks, and bob owes. Every call outlasts an outage. */
export class Parties {
  #keys = 0;

  constructor(private readonly clients: Clients) {}

  async register(): Promise<void> {
    for (const name of ['ann', 'bob']) await this.clients.transport.registerAgent({ name });
  }

  ask(replyWith: string, replyByMs: number): Promise<void> {
    const performative = 'request';
    return this.send({ performative, sender: 'ann', receiver: 'bob', replyWith, replyByMs });
  }

  reply(inReplyTo: string): Promise<void> {
    return this.send({ performative: 'reply', sender: 'bob', receiver: 'ann', inReplyTo });
  }

  async send(fields: Partial<Envelope>): Promise<void> {
    const options = sendOptions({ idempotencyKey: `key ${this.#keys++}` });
    const request = { envelope: createEnvelope(fields), options };
    await patiently(() => this.clients.transport.sendMessage(request));
  }

  async promise(act: string, fields: Partial<CreateCommitmentRequest> = {}): Promise<number> {
    const terms = { agent: 'bob', creditor: 'ann', performative: 'perform', shared: false };
    const request = { ...terms, act, action: act, ...fields };
    const made = await patiently(() => this.clients.commitments.createCommitment(request));
    return made.commitment!.id;
  }

  list(): Promise<{ commitments: Commitment[]; cursor: number }> {
    return patiently(() => this.clients.commitments.listCommitments({}));
  }

  /** The code with which a watch from this cursor is refused, if it is. */
  refusalOf(cursor: number): Promise<string | undefined> {
    return patiently(async () => {
      for await (const begun of this.clients.commitments.watchCommitments({ cursor }))
        if (begun.cursor === cursor) break;
      return undefined;
    }).catch((error: unknown) => (error instanceof StatusError ? error.code : String(error)));
  }

  /** Gives up in the end, and says what is still amiss. */
  async faults(expected: Expected): Promise<string[]> {
    for (const signal = AbortSignal.timeout(PATIENCE_MS); ; await pause(20)) {
      const faults = wrongVerdicts(expected, (await this.list()).commitments);
      if (faults.length === 0 || signal.aborted) return faults;
    }
  }
}

function patiently<T>(call: () => Promise<T>): Promise<T> {
  return retrying(AbortSignal.timeout(PATIENCE_MS), call);
}
