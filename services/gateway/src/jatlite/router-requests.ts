// What an agent may ask of the router itself. docs/reference/jatlite.md marks which of the forms are our own.
import { expressionValue, type Agent, type Envelope } from '@entente/contracts';
import { isList, isString, type Expression, type KqmlMessage } from '@entente/kqml';
import { findAgent, listNamedAgents } from '../shared/agents.js';
import { Refusal } from '../shared/refusals.js';
import { toPlainWord } from '../spelling/aliases.js';
import { nativeName, readName } from '../spelling/spelling.js';
import { argumentText, publicAddressOf } from './contact.js';
import type { Mailbox } from './mailbox.js';
import type { Session } from './session.js';

interface Request {
  session: Session;
  mailbox: Mailbox;
  message: KqmlMessage;
  envelope: Envelope;
}

export const ROUTER_REQUESTS = new Map<string, (request: Request) => Promise<void> | undefined>([
  ['delete-message', deleteMessages],
  [
    'reconnect-agent',
    ({ session, envelope }) => void session.answer(envelope, 'connection-accepted'),
  ],
  ['disconnect-agent', ({ session }) => void session.hangUp()],
  ['unregister-agent', unregister],
  ['unregister', unregister],
  ['list-agents', list],
  ['list-agent', list],
  ['list-users', list],
  ['request-address', requestAddress],
  ['connect-server', connectServer],
]);

function deleteMessages({ mailbox, message }: Request): undefined {
  const content = message.get(':content');
  const numbers = (isList(content) ? content : [content]).map((number) => {
    if (typeof number === 'string' && /^[1-9]\d{0,14}$/.test(number)) return Number(number);
    throw new Refusal('the :content must be a :message-number, or a list of them');
  });
  mailbox.delete(numbers);
}

async function unregister({ session, mailbox }: Request): Promise<void> {
  await mailbox.close();
  session.hangUp();
  await session.context.accounts.unregister(mailbox.agent);
  session.link.log.info({ agent: mailbox.agent.name }, 'a JATLite agent unregistered');
}

async function list({ session, envelope }: Request): Promise<void> {
  const named = await listNamedAgents(session.context);
  session.answer(envelope, 'registered-agents', expressionValue(named.map(contactOf)));
}

async function requestAddress({ session, message, envelope }: Request): Promise<void> {
  const content = message.get(':content');
  if (content === undefined || isList(content))
    throw new Refusal("the :content must be an agent's name");
  const name = isString(content) ? content.string : readName(content);
  const agent = await findAgent(session.context, name);
  if (!agent) throw new Refusal(`unknown agent: ${nativeName(name)}`);
  session.answer(envelope, 'agent-address', expressionValue(contactOf(agent)));
}

async function connectServer({ session, message, envelope }: Request): Promise<void> {
  const content = message.get(':content');
  const server = {
    host: argumentText(content, ':host'),
    port: Number(argumentText(content, ':port')),
  };
  const { link, context } = session;
  const { host, port } = await context.connectors.open(server, link.remoteAddress);
  const info = ['connector', ':host', { string: host || link.localAddress }, ':port', String(port)];
  session.answer(envelope, 'port-info', expressionValue(info));
}

function contactOf(agent: Agent): Expression {
  return [
    'contact-information',
    ...[':name', toPlainWord(agent.name)],
    ...publicAddressOf(agent),
    ...[':status', agent.connected ? 'connected' : 'disconnected'],
  ];
}
