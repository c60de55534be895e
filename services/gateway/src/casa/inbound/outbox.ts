import type { CasaMessage } from '@entente/casa';
import type { Submission } from '@entente/client';
import {
  denied,
  expectsReply,
  invalid,
  isRefusal,
  sendOptions,
  StatusError,
  type Envelope,
  type SendOptions,
} from '@entente/contracts';
import { assertedOrigin, type TransportAccess } from '../../shared/agents.js';
import type { Connection } from '../agents/connection.js';
import type { Peer } from '../agents/peer.js';
import { sleep, type CasaContext } from '../context.js';
import { recordOfMembers } from '../exchanges/entitlement.js';
import {
  cancelled,
  createExchange,
  isTooLarge,
  keyOf,
  MAX_DETAILS_LENGTH,
  prolonged,
  type Exchange,
  type Inbound,
  type Outbound,
} from '../exchanges/exchange.js';
import type { Exchanges } from '../exchanges/exchanges.js';
import * as steps from '../format/steps.js';
import { readField } from '../format/values.js';
import type { StepRelay } from '../protection/step-relay.js';
import { CASA } from '../settings.js';
import * as answers from './answers.js';

/** CASA may not yet be listening for step 4 when its step 3 arrives. */
const ACCEPTANCE_DELAY_MS = 100;
const SHARED_DELAY_MS = 10;

export type OutboxContext = TransportAccess &
  Pick<CasaContext, 'producer' | 'clock' | 'replicaId' | 'background'> & {
    exchanges: Exchanges;
    stepRelay: StepRelay;
  };

export interface Arrival {
  message: CasaMessage;
  envelope: Envelope;
  question: steps.Question;
  /** Who sent it. */
  peer: Peer;
  /** Who gets the answers, unless that is no CASA agent. */
  asker: Peer | undefined;
  /** It goes through a domain. */
  isShared: boolean;
}

/** Messages that go to the transport together, once their exchanges are saved. */
interface Run {
  after: Promise<unknown> | undefined;
  submissions: Submission[];
  submitted: Promise<void>;
}

/** Hands one connection's messages to the transport in order, and takes CASA's steps for them. */
export class Outbox {
  /** The last of those that are waiting. */
  #last: Run | undefined;
  /** By label key. Each is used once, since its first answer may end it. */
  #readAhead: Map<string, Exchange<Outbound>> | undefined;
  #pause: { sinceMs: number; over: Promise<void> } | undefined;

  constructor(
    private readonly context: OutboxContext,
    private readonly connection: Connection,
  ) {}

  async submitted(): Promise<void> {
    await this.#last?.submitted;
  }

  async readAhead(labelKeys: string[]): Promise<void> {
    this.#readAhead =
      labelKeys.length > 1 ? await this.context.exchanges.find(labelKeys) : undefined;
  }

  /** Resolves once the message has its place in line, so that those behind it share its commits. */
  async forward(arrival: Arrival): Promise<void> {
    const { message, envelope, peer } = arrival;
    if (answers.isBareStep(message, envelope)) {
      const { performative } = envelope;
      if (performative !== 'agree')
        this.connection.link.log.debug({ agent: peer.name, performative }, 'a step was rejected');
      return;
    }
    const mayAnswer = envelope.inReplyTo !== '' || answers.isAlwaysAnswer(message);
    const asked = mayAnswer ? await this.#findAsked(arrival) : undefined;
    if (answers.isAgreement(message, asked?.details) && !asked?.details.awaitsReady) return;
    if (envelope.performative === 'cancel' && (await this.#forwardCancellation(arrival))) return;
    if (answers.isAnswer(message, asked?.details)) this.#forwardAnswer(arrival, asked);
    else {
      if (arrival.asker && arrival.asker !== peer) await this.#checkLabelIsFree(arrival);
      const isForMembers = arrival.isShared && steps.isQuestion(envelope.performative);
      const members = isForMembers ? await recordOfMembers(this.context, envelope.receiver) : [];
      this.#forwardQuestion(arrival, asked?.details.traceparent, members);
    }
  }

  /** Or an agent could take over another's question, by naming that one in `reply-to`. */
  async #checkLabelIsFree({ envelope, peer, asker }: Arrival): Promise<void> {
    const key = keyOf({ agentId: asker!.id }, envelope.replyWith);
    const open = (await this.context.exchanges.find<Inbound>([key])).get(key);
    if (open && (open.details.writer ?? peer.name) !== peer.name)
      throw new StatusError(
        'ALREADY_EXISTS',
        `${asker!.name} has an open question with that label`,
      );
  }

  async #findAsked({ envelope, peer }: Arrival): Promise<Exchange<Outbound> | undefined> {
    const { exchanges } = this.context;
    const scope = { agentId: peer.id, writer: envelope.receiver };
    if (envelope.inReplyTo) {
      const key = keyOf(scope, envelope.inReplyTo);
      const known = this.#readAhead?.get(key);
      this.#readAhead?.delete(key);
      return known ?? (await exchanges.find<Outbound>([key])).get(key);
    }
    if (!envelope.conversationId) return undefined;
    const key = keyOf(scope, envelope.conversationId);
    return (await exchanges.findInConversation<Outbound>(key))[0];
  }

  /** CASA names a subscription by its conversation, and other agents by its label. */
  async #forwardCancellation({ envelope, peer, asker = peer }: Arrival): Promise<boolean> {
    const { exchanges, clock } = this.context;
    await this.submitted();
    const key = keyOf({ agentId: asker.id }, envelope.conversationId);
    const open = await exchanges.findInConversation<Inbound>(key);
    const subscription = open.find(({ details }) => details.performative === 'subscribe');
    if (!subscription) return false;
    if (peer !== asker && (subscription.details.writer ?? peer.name) !== peer.name)
      throw denied(`only ${asker.name} may cancel its subscription`);
    await exchanges.save(cancelled(subscription, clock.now()));
    const inReplyTo = readField(subscription.details.label);
    this.#submit(peer, { ...envelope, replyWith: '', replyByMs: 0, inReplyTo }, {}, () => {});
    return true;
  }

  #forwardAnswer(arrival: Arrival, asked: Exchange<Outbound> | undefined): void {
    const { exchanges, background, clock } = this.context;
    const { message, envelope, peer, question } = arrival;
    const plain = answers.plainAnswer(envelope, message, asked?.details);
    const options = { traceparent: asked?.details.traceparent, deadLetterIfRefused: true };
    const sent = new Promise((done) => this.#submit(peer, plain, options, done));
    if (asked?.details.performative === 'subscribe' && !isRefusal(plain)) {
      const longer = prolonged(asked, clock.now());
      if (longer) void background.run(Promise.resolve(exchanges.save(longer)));
    } else if (asked) void background.run(exchanges.end(asked, sent));
    if (!answers.isResult(message) && !answers.isProposedResult(envelope, asked?.details)) return;
    const accepted = Promise.all([sent, this.#acceptanceDelay()]).then(() =>
      this.connection.tell(peer, steps.acceptance(question, clock.now()), question.markup),
    );
    void background.run(accepted);
  }

  /** Results that come together share a timer, and so their acceptances share a write. */
  #acceptanceDelay(): Promise<void> {
    const { clock } = this.context;
    if (!this.#pause || clock.elapsed() - this.#pause.sinceMs >= SHARED_DELAY_MS)
      this.#pause = {
        sinceMs: clock.elapsed(),
        over: sleep(clock, ACCEPTANCE_DELAY_MS + SHARED_DELAY_MS),
      };
    return this.#pause.over;
  }

  #forwardQuestion(arrival: Arrival, traceparent: string | undefined, members: string[]): void {
    const { exchanges, background, clock, replicaId } = this.context;
    const { envelope, peer, asker, question, isShared } = arrival;
    if (steps.isQuestion(envelope.performative) && !expectsReply(envelope))
      envelope.replyWith = steps.suppliedLabel();
    const exchange =
      asker && expectsReply(envelope)
        ? createExchange<Inbound>(
            { agentId: asker.id },
            { label: envelope.replyWith, conversation: envelope.conversationId },
            {
              ...question,
              writer: peer.name,
              receiver: envelope.receiver,
              replicaId,
              connectionId: this.connection.id,
              ...(isShared && { isShared, members }),
              ...(asker !== peer && { isByAnother: true, markup: undefined }),
            },
            clock.now(),
          )
        : undefined;
    if (exchange && isTooLarge(exchange)) {
      const cause = `the act, labels and receiver are over ${MAX_DETAILS_LENGTH} characters`;
      throw invalid(cause);
    }
    // It is saved first, since the answer may reach another replica before the receipt reaches us.
    const saved = exchange && exchanges.save(exchange);
    if (!exchange || !steps.AGREED_TO.has(question.performative)) {
      const done = (error?: StatusError): void => {
        if (error) void background.run(this.#answerFirst(arrival, exchange, error));
      };
      return this.#submit(peer, envelope, { traceparent }, done, saved);
    }
    const sent = new Promise<StatusError | undefined>((done) =>
      this.#submit(peer, envelope, { traceparent }, done, saved),
    );
    const answered = background.run(
      sent.then((error) => this.#answerFirst(arrival, exchange, error)),
    );
    exchanges.holdAnswers(exchange, answered);
  }

  /** Says what the transport made of a message, as far as CASA's protocol has a step for that. */
  async #answerFirst(
    { peer, asker, question, isShared }: Arrival,
    exchange: Exchange<Inbound> | undefined,
    error: StatusError | undefined,
  ): Promise<void> {
    const { exchanges, background, clock } = this.context;
    const tell = (to: Peer, step: CasaMessage): Promise<boolean> =>
      this.connection.tell(to, step, to === peer ? question.markup : undefined);
    if (error) {
      this.connection.warn(error.message, 'refused a message from a CASA agent');
      if (exchange) void background.run(exchanges.end(exchange));
      await tell(asker ?? peer, steps.answer(question, steps.refusalOf(error), clock.now()));
      return;
    }
    // A domain's members may answer at the asker's own address, each with an `agree` of its own.
    if (!asker || !exchange || isShared || !steps.AGREED_TO.has(question.performative)) return;
    await this.context.stepRelay.agreeTo(asker, exchange, (step) => tell(asker, step));
  }

  /** `done` learns of the transport's refusal, if there is one. */
  #submit(
    peer: Peer,
    envelope: Envelope,
    more: Partial<SendOptions>,
    done: (error?: StatusError) => void,
    after?: Promise<unknown>,
  ): void {
    const options = sendOptions(more);
    options.origin = assertedOrigin(peer.name, CASA);
    const submission = { envelope, options, done };
    const last = this.#last;
    if (!last && !after) return this.context.producer.submit(submission);
    if (last && (!after || after === last.after)) return void last.submissions.push(submission);
    const submissions = [submission];
    const release = (isSaved: boolean): void => {
      if (this.#last?.submissions === submissions) this.#last = undefined;
      for (const one of submissions)
        if (isSaved) this.context.producer.submit(one);
        else one.done(new StatusError('UNAVAILABLE', 'the gateway is stopping; send it again'));
    };
    const submitted = Promise.all([last?.submitted, after]).then(
      () => release(true),
      () => release(false),
    );
    this.#last = { after, submissions, submitted };
  }
}
