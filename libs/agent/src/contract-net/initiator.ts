import { randomUUID } from 'node:crypto';
import {
  comesFrom,
  createEnvelope,
  isPlatformName,
  nameKey,
  onAbort,
  sendOptions,
  Wakeup,
  type Mail,
} from '@entente/contracts';
import type { Asks } from '../asking/asks.js';
import type { CallChains } from '../asking/call-chains.js';
import type { Question } from '../asking/question.js';
import { ReplyInbox } from '../asking/reply-inbox.js';
import { RefusalError } from '../errors.js';
import type { Draft } from '../messages/draft.js';
import { Message } from '../messages/message.js';
import type { AskOptions } from '../options.js';
import { closedError, type Session } from '../session/session.js';

export interface ContractOptions<Bid = unknown> {
  /** Returns the winning bid, or undefined for none. It is called only if there are bids. */
  choose: (bids: Message<Bid>[]) => Message<Bid> | undefined | Promise<Message<Bid> | undefined>;
  /** How long to wait for bids, unless all who were asked answer sooner. Default 5 s. */
  biddingMs?: number | undefined;
  /** How long the winner has for the work. Default 30 s. */
  timeoutMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

export interface Contract<Bid = unknown, Result = unknown> {
  /** The winning bid. Its sender did the work. */
  bid: Message<Bid>;
  result: Message<Result>;
}

type ToQuestion = (message: Draft | string, performative: string, options: AskOptions) => Question;

export const DEFAULT_BIDDING_MS = 5000;
export const WRONG_CHOICE = '"choose" must return one of the bids, or undefined';
const MAX_BIDS = 10_000;
const WINDOW = 256;

/** The award goes to the :sender, so nobody may bid, or withdraw a bid, in another's name. */
export function bidderOf({ envelope: { sender }, origin }: Mail): { key: string; isOwn: boolean } {
  const isOwn = sender !== '' && (comesFrom(origin, sender) || isPlatformName(sender));
  return { key: nameKey(isOwn ? sender : origin.agent), isOwn };
}

/** The initiator's side of one contract net. */
export class ContractNet {
  readonly #wakeup = new Wakeup();
  /** By bidder. Each is owed a verdict. */
  readonly #bids = new Map<string, Message>();
  /** The keys of those who have answered, each once however often it does. */
  readonly #answered = new Set<string>();
  #failure: { error: unknown } | undefined;

  constructor(
    private readonly session: Session,
    private readonly chains: CallChains,
    private readonly asks: Asks,
    private readonly toQuestion: ToQuestion,
  ) {}

  async run(message: Draft | string, options: ContractOptions): Promise<Contract | undefined> {
    if (typeof options?.choose !== 'function')
      throw new TypeError(
        'callForProposals needs a "choose" function, which picks the winning bid',
      );
    const { choose, biddingMs = DEFAULT_BIDDING_MS, signal } = options;
    const call = this.toQuestion(message, 'cfp', { timeoutMs: biddingMs, signal });
    const { content, language, ontology } = call.envelope;
    const conversationId = (call.envelope.conversationId ||= `cfp-${randomUUID()}`);
    let bid: Message | undefined;
    let award: Question;
    try {
      await this.#collect(call, signal);
      const bids = [...this.#bids.values()];
      bid = bids.length > 0 ? await choose([...bids]) : undefined;
      if (bid === undefined) return undefined;
      if (!bids.includes(bid)) throw new TypeError(WRONG_CHOICE);
      const draft = { receiver: bid.sender, inReplyTo: bid.replyWith, conversationId };
      award = this.toQuestion(draft, 'accept-proposal', options);
      this.#bids.delete(nameKey(bid.sender!));
    } finally {
      this.#rejectBids();
    }
    Object.assign(award.envelope, { content, language, ontology });
    const result = await this.asks.ask(award, signal);
    if (result.performative === 'failure') throw new RefusalError(result);
    return { bid, result };
  }

  close(): Promise<void> {
    this.#fail(closedError());
    this.#rejectBids();
    return Promise.resolve();
  }

  async #collect(call: Question, signal: AbortSignal | undefined): Promise<void> {
    const { envelope } = call;
    let askedCount = Infinity;
    const inbox: ReplyInbox = new ReplyInbox(this.session, {
      label: envelope.replyWith,
      window: WINDOW,
      onMail: (mail) => {
        for (const { message, attempt } of mail) this.#take(message, attempt);
        inbox.reader.settle(mail, 'OUTCOME_ACKNOWLEDGE');
      },
      onEnd: (error) => this.#fail(error),
    });
    inbox.expect(envelope);
    const unlink = this.chains.link(envelope);
    const forget = onAbort(signal, () => this.#fail(signal!.reason));
    let isOpen = true;
    const timer = setTimeout(() => {
      isOpen = false;
      this.#wakeup.notify();
    }, call.timeoutMs);
    const onSent = (receiverCount: number): void => {
      askedCount = receiverCount;
      this.#wakeup.notify();
    };
    inbox.send(
      call,
      () => isOpen,
      (error) => this.#fail(error),
      onSent,
    );
    while (isOpen && !this.#failure && this.#answered.size < askedCount) await this.#wakeup.wait();
    isOpen = false;
    clearTimeout(timer);
    forget();
    unlink?.();
    await inbox.close();
    if (this.#failure) throw this.#failure.error;
  }

  /** A bidder that crashed may bid again, and then stands by its latest bid. */
  #take(mail: Mail, attempt: number): void {
    const answer = new Message(mail, attempt);
    const { key, isOwn } = bidderOf(mail);
    const earlier = this.#bids.get(key);
    if (earlier?.id === answer.id) return;
    if (earlier) this.#reject(earlier);
    this.#answered.add(key);
    this.#bids.delete(key);
    if (answer.performative === 'propose' && isOwn) {
      if (this.#bids.size < MAX_BIDS) this.#bids.set(key, answer);
      else this.#reject(answer);
    }
    this.#wakeup.notify();
  }

  #rejectBids(): void {
    for (const bid of this.#bids.values()) this.#reject(bid);
    this.#bids.clear();
  }

  #reject({ sender, replyWith, conversationId }: Message): void {
    const envelope = createEnvelope({
      performative: 'reject-proposal',
      sender: this.session.name,
      receiver: sender,
      inReplyTo: replyWith,
      conversationId,
    });
    // A loser that has gone is no reason to fail the contract.
    this.session.outbox.send(envelope, sendOptions({ deadLetterIfRefused: true })).catch(() => {});
  }

  #fail(error: unknown): void {
    this.#failure ??= { error };
    this.#wakeup.notify();
  }
}
