import type { AccessOptions, Clients } from '@entente/client';
import { Keyring, LOGIN, Signer } from '@entente/client/secure';
import { isAnonymousName, nameKey } from '@entente/contracts';
import type { CallOptions, SendBatchesRequest, SendBatchesResponse } from '@entente/contracts';
import type { SendMessageRequest, Settlement, Transport } from '@entente/contracts';

/** Whatever a request or a response may say of whose it is. */
interface Addressed extends Partial<SendMessageRequest> {
  agent?: unknown;
  name?: string;
  inboxId?: number;
  opened?: { inboxId: number } | null;
  messages?: SendMessageRequest[];
  settlements?: Settlement[];
}

/** These are the administrator's to make for any agent, a legacy one too. */
const ADMINISTERED =
  /^(list\w+|peekInbox|purgeInbox|deleteInbox|unregisterAgent|(define|delete)Group|\w+DeadLetters)$/;

/** The administrator's login and any of its names, over one connection to a secure platform. */
export class Callers {
  readonly #clients = new Map<string, Promise<Clients>>();
  readonly #signers: Signer[] = [];
  readonly #inboxOwners = new Map<number, string>();
  /** By producer id. Each caller's batches are numbered apart, and alike when they are resent. */
  readonly #batches = new Map<string, { caller: string; sequence: number }[]>();

  private constructor(readonly keyring: Keyring) {}

  static async open(access: AccessOptions): Promise<Callers> {
    return new Callers(await Keyring.open(access));
  }

  /** Calls as this name, which is created if it is new, or by default as the login. */
  as(name = LOGIN): Promise<Clients> {
    const key = nameKey(name);
    if (!this.#clients.has(key)) {
      const opening = this.keyring.entry(name).then((entry) => {
        const signer = new Signer({ ...entry, obtain: () => this.keyring.renew(entry) });
        this.#signers.push(signer);
        return this.keyring.clients(signer);
      });
      this.#clients.set(key, opening);
      opening.catch(() => this.#clients.delete(key));
    }
    return this.#clients.get(key)!;
  }

  /** Acts as whichever agent a request names, as any caller may in open mode. */
  transport(): Transport {
    const unary = Object.keys(this.keyring.clients({}).transport).map((method) => [
      method,
      async (request: Addressed, options?: CallOptions) => {
        const caller = ADMINISTERED.test(method) ? LOGIN : (this.#callerOf(request) ?? LOGIN);
        const { transport } = await this.as(caller);
        const call = transport[method as keyof Transport] as (
          ...all: unknown[]
        ) => Promise<Addressed>;
        return this.#noteInbox(await call(request, options), caller);
      },
    ]);
    return {
      ...(Object.fromEntries(unary) as Transport),
      receiveMessages: this.#receiveMessages.bind(this),
      sendBatches: this.#sendBatches.bind(this),
    };
  }

  close(): void {
    for (const signer of this.#signers) signer.close();
    this.keyring.close();
  }

  async *#receiveMessages(
    ...[request, options]: Parameters<Transport['receiveMessages']>
  ): ReturnType<Transport['receiveMessages']> {
    const caller = this.#callerOf(request) ?? LOGIN;
    const { transport } = await this.as(caller);
    for await (const response of transport.receiveMessages(request, options))
      yield this.#noteInbox(response, caller);
  }

  /** A stream has one caller, so each run of batches for one agent goes in a stream of its own. */
  async *#sendBatches(
    requests: AsyncIterable<SendBatchesRequest>,
    options?: CallOptions,
  ): AsyncGenerator<SendBatchesResponse> {
    // Only for the greeting, which a producer awaits before it says whose batches it has.
    yield* (await this.as()).transport.sendBatches((async function* () {})(), options);
    const source = requests[Symbol.asyncIterator]();
    const place = this.#place.bind(this);
    let next = await source.next();
    while (!next.done) {
      const { caller } = place(next.value);
      const unanswered: number[] = [];
      async function* run(): AsyncGenerator<SendBatchesRequest> {
        for (; !next.done && place(next.value).caller === caller; next = await source.next()) {
          unanswered.push(next.value.sequence);
          yield { ...next.value, sequence: place(next.value).sequence };
        }
      }
      for await (const response of (await this.as(caller)).transport.sendBatches(run(), options))
        if (response.sequence > 0) yield { ...response, sequence: unanswered.shift()! };
    }
  }

  #place(batch: SendBatchesRequest): { caller: string; sequence: number } {
    const placed = this.#batches.get(batch.producerId) ?? [];
    this.#batches.set(batch.producerId, placed);
    const caller = this.#callerOf(batch) ?? placed.at(-1)?.caller ?? LOGIN;
    const sequence = placed.filter((one) => one.caller === caller).length + 1;
    return (placed[batch.sequence - 1] ??= { caller, sequence });
  }

  #callerOf(request: Addressed): string | undefined {
    const { agent, name, envelope, messages, inboxId, settlements } = request;
    const named =
      (agent as string | undefined) ||
      name ||
      this.#inboxOwners.get(inboxId ?? settlements?.[0]?.inboxId ?? 0) ||
      (envelope ?? messages?.[0]?.envelope)?.sender;
    return named && isAnonymousName(named) ? LOGIN : named || undefined;
  }

  #noteInbox<Response extends Addressed>(response: Response, caller: string): Response {
    const id = response.inboxId ?? response.opened?.inboxId;
    if (id) this.#inboxOwners.set(id, caller);
    return response;
  }
}
