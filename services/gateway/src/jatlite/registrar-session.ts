import type { Envelope } from '@entente/contracts';
import { sameWord, type KqmlMessage } from '@entente/kqml';
import type { Link } from '../net/link.js';
import { Refusal } from '../shared/refusals.js';
import type { Login } from './accounts.js';
import { attributesOf, listenerPort } from './contact.js';
import { loginIn, Session, type JatliteContext } from './session.js';

/** One registration: `register-agent`, `identify-self`, `whoiam`, `register-accepted`. */
export class RegistrarSession extends Session {
  #login: Login | undefined;

  constructor(context: JatliteContext, link: Link) {
    super(context, link, `${context.settings.jatliteRouterName}Registrar`);
  }

  protected act(message: KqmlMessage, envelope: Envelope): Promise<void> | undefined {
    const expected = this.#login ? 'whoiam' : 'register-agent';
    if (!message.is(expected)) throw new Refusal(`the registrar expects ${expected}`);
    if (this.#login) return this.#register(this.#login, message, envelope);
    this.#login = loginIn(message, envelope, this.link);
    const names = [this.speaksAs, this.context.settings.jatliteRouterName];
    if (names.some((name) => sameWord(envelope.sender, name)))
      throw new Refusal('that name belongs to the router');
    this.answer(envelope, 'identify-self');
    return undefined;
  }

  async #register(login: Login, whoiam: KqmlMessage, envelope: Envelope): Promise<void> {
    const { link, context } = this;
    const port = listenerPort(whoiam);
    if (context.links.leadsHere(link, port))
      throw new Refusal(`port ${port} is the gateway's, and not the agent's listener`);
    await context.accounts.register(
      login,
      attributesOf(whoiam, { host: link.remoteAddress, port }),
    );
    link.log.info({ agent: login.name }, 'a JATLite agent registered');
    this.answer({ ...envelope, sender: login.name }, 'register-accepted');
    this.hangUp();
  }
}
