// The requests and tells that the Facilitator knows.
import { isPlatformName, kqmlValue, nameKey, retrying } from '@entente/contracts';
import { print, sameWord, type Expression } from '@entente/kqml';
import { findAgent, listGroups } from '../../shared/agents.js';
import { Refusal } from '../../shared/refusals.js';
import { readName } from '../../spelling/spelling.js';
import { endLaunchers } from '../launchers.js';
import type { Peer } from '../peer.js';
import { statusList } from '../status.js';
import { argument, ignore, type Call, type Content, type ContentHandler } from './call.js';

/** By the first word of their content. */
export const REQUESTS = new Map<string, ContentHandler>([
  ['get-status', getStatus],
  ['define-group', defineGroup],
  ['exit', exit],
  ['await-exit', ({ module }) => module.awaitExit()],
  ['hide-window', ignore],
  ['show-window', ignore],
  ['dump-registry', ignore],
  ['dump-subscriptions', ignore],
  refused(
    'start-module',
    'no message makes Entente run a program; give the script to "entente launch"',
  ),
  refused('stop-module', 'Entente runs no modules; send the module an exit request'),
  refused('chdir', 'no message moves the traffic log; see --traffic-log'),
]);

function refused(request: string, reason: string): [string, ContentHandler] {
  const refuse = (): never => {
    throw new Refusal(`${request} is refused: ${reason}`);
  };
  return [request, refuse];
}

async function exit({ peer }: Call, [, first = '0', second = '0']: Content): Promise<void> {
  const status = print(sameWord(first, ':status') ? second : first);
  if (!/^-?\d{1,9}$/.test(status)) throw new Refusal('EXIT: the status is not a number');
  // As the operating system cuts it.
  if (!(await endLaunchers(peer, Number(status) & 0xff)))
    throw new Refusal('exit is refused: no message stops Entente, which other agents may be using');
}

async function getStatus({ peer, outbox, envelope }: Call): Promise<void> {
  const content = kqmlValue(await statusList(peer));
  outbox.reply(envelope, { performative: 'tell', content });
}

async function defineGroup({ peer }: Call, content: Content): Promise<void> {
  const [, name] = content;
  if (typeof name !== 'string') throw new Refusal('DEFINE-GROUP: the name is not a token');
  const parent = argument(content, ':parent');
  const request = {
    name: readName(name),
    parent: parent === undefined ? '' : await existingGroup(peer, parent),
  };
  await retrying(peer.stopping, () => peer.transport.defineGroup(request));
}

async function existingGroup(peer: Peer, parent: Expression): Promise<string> {
  const name = readName(parent);
  if ((await listGroups(peer)).some((group) => nameKey(group.name) === nameKey(name))) return name;
  throw new Refusal(
    (await findAgent(peer, name)) || isPlatformName(name)
      ? `DEFINE-GROUP parent not a group: ${print(parent)}`
      : `unknown parent for DEFINE-GROUP: ${print(parent)}`,
  );
}

const MAX_STATUS_LENGTH = 1000;

export const TELLS = new Map<string, ContentHandler>([
  ['module-status', moduleStatus],
  ['component-status', componentStatus],
  ['start-conversation', ignore],
  ['end-conversation', ignore],
]);

async function moduleStatus(call: Call, content: Content): Promise<void> {
  if (content.length !== 2) throw new Refusal('TELL MODULE-STATUS: :content not length 2');
  if (call.envelope.sender) return reportOwn(call, content[1]!);
  call.module.statusOnceNamed = statusText(content[1]!);
  throw new Refusal('TELL MODULE-STATUS: no :sender and client not registered');
}

async function componentStatus(call: Call, content: Content): Promise<void> {
  const { module, peer } = call;
  const who = argument(content, ':who');
  const what = argument(content, ':what');
  if (typeof who !== 'string') throw new Refusal('TELL COMPONENT-STATUS: :who is not a token');
  if (what === undefined) throw new Refusal('TELL COMPONENT-STATUS: :what is not present');
  if (sameWord(who, 'system'))
    await module.setStatus({ system: { text: statusText(what), atMs: peer.context.clock.now() } });
  else if (module.hasName(readName(who))) await reportOwn(call, what);
  else if (!module.sender) module.statusOnceNamed = statusText(what);
}

async function reportOwn({ module }: Call, status: Expression): Promise<void> {
  await module.setStatus({ own: statusText(status) });
  if (sameWord(status, 'ready')) await module.endAdoption();
}

function statusText(status: Expression): string {
  const text = print(status);
  if (text.length <= MAX_STATUS_LENGTH) return text;
  throw new Refusal(`a status may have ${MAX_STATUS_LENGTH} characters at most`);
}
