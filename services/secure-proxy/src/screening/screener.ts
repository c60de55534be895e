import { signMail } from '@entente/client';
import { DENIED_STATUS, isCopyOfQuestion, pause } from '@entente/contracts';
import type { Decision, Denial, ProtectedName, Ruling } from '@entente/contracts';
import type { ProxyDeps, Queued } from '../deps.js';
import { recordFor } from '../records.js';
import { notProtected } from '../rules/access.js';
import { isDenial } from '../rules/filter.js';
import { readDenialsFrom, saveDenials } from '../sql/denials.js';
import { toDenial } from './audit.js';
import { Policy } from './policy.js';
import { isNote } from './questions.js';

/** An agent's rules are its own affair, so a sender is told no more than this. */
const DENIAL = { denialComment: 'its proxy denied it', denialCode: DENIED_STATUS };
const JUDGED_AT_ONCE = 2000;
/** Also the most calls that an authoriser has at once for one agent. */
const AUTHORISED_AT_ONCE = 64;
const RECALL_POLL_MS = 50;
const MAX_TARGETS_KNOWN = 10_000;

/** Judges one agent's mail in order, and has the transport act on it. */
export class Screener {
  static async open(deps: ProxyDeps, enforced: ProtectedName, screenId: number): Promise<Screener> {
    return new Screener(deps, enforced, screenId, await policyFor(deps, enforced));
  }

  /** By inbox id: where its next message is expected to go, which a signature must say. */
  readonly #nextPositions = new Map<number, number>();
  /** By position: what is in the audit stays denied, whatever has changed since. */
  #denied: Map<number, Decision> | undefined;

  private constructor(
    private readonly deps: ProxyDeps,
    private readonly enforced: ProtectedName,
    private readonly screenId: number,
    private policy: Policy,
  ) {}

  /** Deals with some of the queue's first messages, and takes them off it. */
  async screen(queue: Queued[], signal: AbortSignal): Promise<void> {
    const { transport, store, decisions: counter } = this.deps;
    const { screenId: inboxId, policy } = this;
    const { revision } = policy.record;
    this.#denied ??= await readDenialsFrom(store, inboxId, queue[0]!.position);
    const batch = queue.slice(0, policy.authoriser ? AUTHORISED_AT_ONCE : JUDGED_AT_ONCE);
    // The transport refuses a stale forwarding, but a question or a recorded denial cannot be undone.
    if (policy.authoriser && (await this.#reloadIfStale(signal))) return;
    const decisions = await this.#decide(batch);
    if (decisions.some((one) => one && isDenial(one)) && (await this.#reloadIfStale(signal)))
      return;
    await this.#audit(batch, decisions);
    while (batch.length > 0) {
      const rulings = this.#rule(batch);
      const answer = await transport.screenMessages(
        { inboxId, revision, rulings, ...DENIAL },
        { signal },
      );
      if (answer.revision > revision) return this.#reload(answer.revision);
      const done = batch.splice(0, answer.applied);
      queue.splice(0, done.length);
      const notes = done.filter(
        ({ message }) => isNote(message) || isCopyOfQuestion(message),
      ).length;
      const denied = done.filter(({ position }) => this.#denied!.delete(position)).length;
      counter.inc({ outcome: 'denied' }, denied);
      counter.inc({ outcome: 'forwarded' }, done.length - notes - denied);
      if (!this.#learn(answer.nextPositions) && done.length === 0)
        await pause(RECALL_POLL_MS, signal);
    }
  }

  close(): void {
    this.policy.close();
  }

  /** Undefined for what needs no decision. */
  async #decide(batch: readonly Queued[]): Promise<(Decision | undefined)[]> {
    const { policy } = this;
    const replies = policy.filter.needsQuestions
      ? await this.deps.questions.findReplies(this.screenId, batch)
      : undefined;
    const decisions = batch.map((one) =>
      isNote(one.message) || isCopyOfQuestion(one.message) || this.#denied!.has(one.position)
        ? undefined
        : policy.decide(one.message, replies?.has(one) ?? false),
    );
    return policy.authoriser
      ? Promise.all(decisions.map(async (one) => one))
      : (decisions as Decision[]);
  }

  /** Before the transport acts, so that no crash leaves a denial out. */
  async #audit(
    batch: readonly Queued[],
    decisions: readonly (Decision | undefined)[],
  ): Promise<void> {
    const { store, clock, decisions: counter } = this.deps;
    const { isDryRun } = this.policy.record;
    const denials = new Map<number, Omit<Denial, 'id'>>();
    for (const [index, decision] of decisions.entries()) {
      if (!decision || !isDenial(decision)) continue;
      const { position, message } = batch[index]!;
      const verdict = { agent: this.enforced.name, deniedAtMs: clock.now(), decision };
      denials.set(position, toDenial(message, { ...verdict, dryRun: isDryRun }));
    }
    if (denials.size === 0) return;
    await store.transaction((transaction) =>
      saveDenials(transaction, this.screenId, this.enforced.ownerId, denials),
    );
    if (isDryRun) counter.inc({ outcome: 'would-deny' }, denials.size);
    else for (const [position, { decision }] of denials) this.#denied!.set(position, decision!);
  }

  #rule(batch: readonly Queued[]): Ruling[] {
    const { id, secret } = this.policy.record.keys[0]!;
    const key = Buffer.from(secret, 'base64');
    const nextPositions = new Map<number, number>();
    return batch.map(({ position, message }) => {
      const denial = this.#denied!.get(position)?.explanation ?? '';
      if (denial || isNote(message)) return { position, signature: '', targetPosition: 0, denial };
      const { inboxId } = message.screening!;
      const targetPosition = nextPositions.get(inboxId) ?? this.#nextPositions.get(inboxId) ?? 1;
      nextPositions.set(inboxId, targetPosition + 1);
      const signature = signMail(id, key, { inboxId, position: targetPosition, message });
      return { position, signature, targetPosition, denial };
    });
  }

  /** Says whether any of it was news. */
  #learn(nextPositions: Record<string, number>): boolean {
    const entries = Object.entries(nextPositions);
    const isNews = entries.some(
      ([id, next]) => (this.#nextPositions.get(Number(id)) ?? 1) !== next,
    );
    if (this.#nextPositions.size > MAX_TARGETS_KNOWN) this.#nextPositions.clear();
    for (const [id, next] of entries) this.#nextPositions.set(Number(id), next);
    return isNews;
  }

  async #reloadIfStale(signal: AbortSignal): Promise<boolean> {
    const request = { inboxId: this.screenId, revision: this.policy.record.revision };
    const { revision } = await this.deps.transport.screenMessages(request, { signal });
    if (revision > request.revision) await this.#reload(revision);
    return revision > request.revision;
  }

  async #reload(revision: number): Promise<void> {
    const policy = await policyFor(this.deps, { ...this.enforced, revision });
    this.policy.close();
    this.policy = policy;
  }
}

async function policyFor(deps: ProxyDeps, enforced: ProtectedName): Promise<Policy> {
  const record = await recordFor(deps, enforced);
  if (!record) throw notProtected(enforced.name);
  return Policy.of(deps, record);
}
