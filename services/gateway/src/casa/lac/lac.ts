// The gateway as CASA's name server, the Local Area Coordinator.
import { quote } from '@entente/casa';
import { retrying, StatusError } from '@entente/contracts';
import { withoutData } from '../addresses.js';
import type { CasaContext } from '../context.js';
import { findAgents } from '../identity.js';
import { storedUrl } from '../public-url.js';
import { formatMap, formatObject, formatUrl, readArray, URL_CLASS } from '../serialized.js';
import { statusResult, type Result, type Speech } from '../speech.js';
import { listRunning, listTypes } from './lists.js';
import { resolve } from './resolve.js';

type Request = (context: CasaContext, speech: Speech) => Promise<Result>;

const REQUESTS = new Map<string, Request>([
  ['request register_instance', register],
  [
    'request resolve_url',
    async (context, speech) => {
      const wanted = speech.urlIn(speech.heard.message.get('content'));
      return { language: URL_CLASS, content: await resolve(context, wanted, speech.viewer) };
    },
  ],
  [
    'request get_agents_running',
    async (context, { viewer }) => {
      const running = await listRunning(context, viewer);
      return { content: formatMap(running.map(([path, url]) => [path, formatUrl(url)])) };
    },
  ],
  [
    'request get_agents_registered',
    async (context) => ({ language: 'text', content: (await listTypes(context)).join('\n') }),
  ],
]);

export const UNREGISTERING: readonly string[] = [
  'request unregister_instance',
  'inform unregister_instance',
];

export async function serveAsLac(context: CasaContext, speech: Speech): Promise<void> {
  if (UNREGISTERING.includes(speech.kind)) return unregister(context, speech);
  const request = REQUESTS.get(speech.kind);
  if (request) return void (await speech.perform(() => request(context, speech)));
  const example = speech.heard.connection.urlFor('NAME');
  const cause = `the :receiver names no agent, and the LAC does not know this act; write to an agent as ${example}`;
  throw new StatusError('INVALID_ARGUMENT', cause);
}

/** The agent has had its mailbox since its first word, so all that is left is to complete its URL. */
async function register(context: CasaContext, speech: Speech): Promise<Result> {
  const { transport, stopping } = context;
  const { message, peer, sender, connection } = speech.heard;
  const [own] = readArray(message.get('content')) ?? [];
  if (!own) throw new StatusError('INVALID_ARGUMENT', 'the content is no array with a URL in it');
  speech.checkIsOwn(own);
  // Behind a port forward, this is the port on the agent's own host.
  const lacPort = connection.addressed?.port ?? context.port;
  const registration = `${withoutData(sender)}?lac=${lacPort}`;
  const [agent] = await findAgents(context, [peer.name]);
  const earlier = agent?.spec?.attributes.registration;
  await retrying(stopping, () =>
    transport.updateAgent({ name: peer.name, attributes: { registration } }),
  );
  const isRepeat = storedUrl(earlier)?.port === sender.port;
  const outcome = isRepeat ? '1 "Agent is already registered"' : '0 "Success"';
  const status = `( ${outcome} ${registration} ${quote(`${sender.path}.casa`)} )`;
  return { language: 'casa.*', content: formatObject('casa.StatusURLandFile', status) };
}

async function unregister(context: CasaContext, speech: Speech): Promise<void> {
  const { message, peer } = speech.heard;
  const { isDone, told } = await speech.perform(() => {
    speech.checkIsOwn(message.get('content'));
    return statusResult(0, '');
  });
  if (!isDone) return;
  // An agent that has ended can be neither signed for nor dialled.
  await told;
  await context.roster.dismiss(peer, `${peer.name} unregistered from the LAC`);
}
