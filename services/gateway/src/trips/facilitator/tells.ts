import { print, sameWord, type Expression } from '@entente/kqml';
import { readName } from '../../spelling/spelling.js';
import { Refusal } from '../../shared/refusals.js';
import { argument, ignore, type Call, type Content, type ContentHandler } from './call.js';

const MAX_STATUS_LENGTH = 1000;

/** By the first word of their content. */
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
