import { randomUUID } from 'node:crypto';
import { finishesWithin, hasCode, nameKey, sendOptions } from '@entente/contracts';
import type { Mail, TakeBidResponse, TasksClient } from '@entente/contracts';
import { reasonFor, Refusal } from '../errors.js';
import type { HandlerContext, Routes } from '../handling/routes.js';
import {
  NO_REPLY,
  Reply,
  reply,
  toEnvelope,
  type Draft,
  type ReplyDraft,
} from '../messages/draft.js';
import { Message } from '../messages/message.js';
import { isOutage } from '../session/outages.js';
import type { Session } from '../session/session.js';
import { activeTraceparent } from '../session/tracing.js';

export interface Proposal {
  /** The content of the bid. */
  bid: unknown;
  /** Runs if the bid wins. What it returns is sent as `inform`, and what it throws as `failure`. */
  perform: (context: HandlerContext) => unknown;
}

/** Returns a proposal, or nothing to refuse. */
export type Bidder<Content = unknown> = (
  call: Message<Content>,
  context: HandlerContext,
) => Proposal | undefined | Promise<Proposal | undefined>;

/** How long a bid stands once the bidding has closed. */
const STANDING_MS = 60_000;
const MAX_OPEN_BIDS = 10_000;
/** If the tasks service is away, a bid goes out unkept, and stands only while this process lives. */
const KEEP_WAIT_MS = 1000;

interface OpenBid {
  proposal: Proposal;
  initiator: string;
  untilMs: number;
}

/** A bidder's side of contract nets. Verdicts come as ordinary mail, so the work is a handler. */
export class Bidding {
  /** By label. */
  readonly #open = new Map<string, OpenBid>();

  constructor(
    private readonly session: Session,
    private readonly tasks: TasksClient,
    private readonly bidder: Bidder,
  ) {}

  attach(routes: Routes): void {
    routes.set('cfp', (call, context) => this.#bid(call, context));
    routes.set('accept-proposal', (award, context) => this.#perform(award, context));
    routes.set('reject-proposal', (verdict) => {
      this.#takeBid(verdict);
      this.#takeKept(verdict, '').catch(() => {});
      return NO_REPLY;
    });
  }

  async #bid(call: Message, context: HandlerContext): Promise<unknown> {
    const proposal = this.#hasRoom() ? await this.bidder(call, context) : undefined;
    const closesAtMs = call.replyBy?.getTime();
    if (!call.sender || (closesAtMs !== undefined && closesAtMs < this.session.now()))
      return NO_REPLY;
    if (!proposal) return this.#answer(call, { performative: 'refuse' });
    if (typeof proposal.perform !== 'function')
      throw new TypeError('a bidder must return { bid, perform }, or nothing');
    const label = `bid-${randomUUID()}`;
    const untilMs = (closesAtMs ?? this.session.now()) + STANDING_MS;
    this.#open.set(nameKey(label), { proposal, initiator: call.sender, untilMs });
    const kept = { agent: this.session.name, label, call: call.mail, untilMs };
    const leftMs = (closesAtMs ?? Infinity) - Date.now();
    await finishesWithin(
      Math.min(KEEP_WAIT_MS, leftMs / 2),
      this.tasks.keepBid(kept, { signal: this.session.closed }),
    );
    await this.#send(
      call,
      { performative: 'propose', content: proposal.bid, replyWith: label },
      untilMs,
    );
    return NO_REPLY;
  }

  async #perform(award: Message, context: HandlerContext): Promise<unknown> {
    let bid = this.#takeBid(award);
    let outcome: ReplyDraft;
    try {
      // So that a second award finds it taken.
      if (bid) await finishesWithin(KEEP_WAIT_MS, this.#takeKept(award, award.id));
      bid ??= await this.#bidAgain(award, context);
      if (!bid || award.acceptedAt.getTime() > bid.untilMs)
        throw new Refusal(`${this.session.name} has no such bid, or it has lapsed`);
      const result = await bid.proposal.perform(context);
      outcome = {
        performative: 'inform',
        ...(result instanceof Reply ? result.draft : { content: result }),
      };
    } catch (error) {
      if (isOutage(error) || (context.signal.aborted && error === context.signal.reason)) {
        // The award is handled again once the platform is back, or by the agent's next process.
        if (bid) this.#open.set(nameKey(award.inReplyTo!), bid);
        throw error;
      }
      const comment = reasonFor(this.session, award, error);
      outcome = { performative: 'failure', parameters: { comment } };
    }
    return this.#answer(award, outcome);
  }

  /** After a restart: the bidder runs on the kept call for its `perform`, and the bid stands as made. */
  async #bidAgain(award: Message, context: HandlerContext): Promise<OpenBid | undefined> {
    const kept = await this.#takeKept(award, award.id);
    if (!kept?.call) return undefined;
    const proposal = await this.bidder(new Message(kept.call as Mail, 2), context);
    return proposal && { proposal, initiator: award.origin.agent, untilMs: kept.untilMs };
  }

  async #takeKept(
    { inReplyTo: label = '', origin }: Message,
    awardId: string,
  ): Promise<TakeBidResponse | undefined> {
    const request = { agent: this.session.name, label, initiator: origin.agent, awardId };
    try {
      return await this.session.call((options) => this.tasks.takeBid(request, options));
    } catch (error) {
      if (hasCode(error, 'UNIMPLEMENTED')) return undefined;
      throw error;
    }
  }

  #takeBid({ inReplyTo = '', origin }: Message): OpenBid | undefined {
    const bid = this.#open.get(nameKey(inReplyTo));
    if (!bid || nameKey(bid.initiator) !== nameKey(origin.agent)) return undefined;
    this.#open.delete(nameKey(inReplyTo));
    return bid;
  }

  #hasRoom(): boolean {
    if (this.#open.size < MAX_OPEN_BIDS) return true;
    for (const [label, { untilMs }] of this.#open)
      if (untilMs < this.session.now()) this.#open.delete(label);
    return this.#open.size < MAX_OPEN_BIDS;
  }

  /** Some initiators give no label, and follow the conversation id instead. */
  async #answer(to: Message, draft: ReplyDraft): Promise<unknown> {
    if (to.replyWith) return reply(draft);
    if (to.sender) await this.#send(to, draft);
    return NO_REPLY;
  }

  async #send(to: Message, draft: Draft, replyByMs = 0): Promise<void> {
    const { sender: receiver, replyWith: inReplyTo, conversationId } = to;
    const envelope = toEnvelope(
      { ...draft, receiver, inReplyTo, conversationId },
      this.session.name,
      '',
    );
    const options = sendOptions({ traceparent: activeTraceparent() });
    await this.session.outbox.send({ ...envelope, replyByMs }, options);
  }
}
