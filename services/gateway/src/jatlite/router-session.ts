import { sendOptions, type Agent, type Envelope, type ReadMode } from '@entente/contracts';
import { sameWord, type KqmlMessage } from '@entente/kqml';
import type { Link } from '../net/link.js';
import { assertedOrigin } from '../shared/agents.js';
import { Refusal, whyNotSent } from '../shared/refusals.js';
import { ReplyTraces } from '../shared/reply-traces.js';
import { Mailbox } from './mailbox.js';
import { ROUTER_REQUESTS } from './router-requests.js';
import { loginIn, Session, type JatliteContext } from './session.js';
import { JATLITE } from './settings.js';

/** One connection between an agent and the router, whichever of them dialled. */
export class RouterSession extends Session {
  readonly #traces: ReplyTraces;
  /** Set once it is known whose connection this is. */
  #mailbox: Mailbox | undefined;
  #unanswered = 0;

  /** @param dialled The agent at whose registered address the router made this connection. */
  constructor(context: JatliteContext, link: Link, dialled?: Agent) {
    super(context, link, context.settings.jatliteRouterName);
    this.#traces = new ReplyTraces(context, JATLITE);
    context.sessions.add(this);
    if (dialled) this.schedule(() => this.#serveDialled(dialled));
  }

  protected act(message: KqmlMessage, envelope: Envelope): Promise<void> | undefined {
    const mailbox = this.#mailbox;
    if (!mailbox) return this.#logIn(message, envelope);
    const { name } = mailbox.agent;
    const claimed = envelope.sender;
    envelope.sender = name;
    if (claimed && claimed !== name) throw new Refusal(`this connection can send only as ${name}`);
    const handler = ROUTER_REQUESTS.get(message.performative.toLowerCase());
    // However it is addressed, a login must not be passed on, with its password, as mail.
    const isLogin = message.is('reconnect-agent') || message.is('register-agent');
    const isForRouter = envelope.receiver ? sameWord(envelope.receiver, this.speaksAs) : handler;
    if (!isForRouter && !isLogin) return void this.#send(envelope);
    if (!handler) throw new Refusal(`the router does not take ${message.performative}`);
    return handler({ session: this, mailbox, message, envelope });
  }

  protected override async release(): Promise<void> {
    if (this.#unanswered > 0) await this.context.producer.flush();
    await this.#mailbox?.close();
    this.context.sessions.delete(this);
  }

  async #logIn(message: KqmlMessage, envelope: Envelope): Promise<void> {
    if (!message.is('reconnect-agent')) throw new Refusal('the router expects reconnect-agent');
    const agent = await this.context.accounts.logIn(loginIn(message, envelope, this.link));
    // It has the password, so an older connection is one that it has lost.
    const mailbox = await this.#open(agent, 'READ_MODE_TAKE_OVER');
    this.link.log.info({ agent: agent.name }, 'a JATLite agent connected');
    this.answer(envelope, 'connection-accepted');
    mailbox.startWriting();
  }

  async #serveDialled(agent: Agent): Promise<void> {
    try {
      (await this.#open(agent, 'READ_MODE_IF_FREE')).startWriting();
    } catch {
      // The agent has connected by itself meanwhile, or another replica has dialled it.
      this.hangUp();
    }
  }

  async #open(agent: Agent, mode: ReadMode): Promise<Mailbox> {
    const mailbox = new Mailbox(this, agent, mode, this.#traces);
    await mailbox.open();
    this.admit();
    return (this.#mailbox = mailbox);
  }

  #send(envelope: Envelope): void {
    const origin = assertedOrigin(envelope.sender, JATLITE);
    this.#unanswered++;
    this.context.producer.submit({
      envelope,
      options: this.#traces.optionsFor(envelope, sendOptions({ origin })),
      done: (error) => {
        this.#unanswered--;
        if (error) this.refuse(envelope, whyNotSent(envelope, error));
      },
    });
  }
}
