// The gateway as CASA's name server, the Local Area Coordinator.
import { quote } from '@entente/casa';
import { invalid } from '@entente/contracts';
import { setAttributes } from '../../shared/agents.js';
import { findCasaAgents, storedUrl } from '../agents/identity.js';
import type { Registry } from '../agents/registry.js';
import type { CasaContext } from '../context.js';
import { withoutData } from '../format/addresses.js';
import { formatMap, formatObject, formatUrl, readArray, URL_CLASS } from '../format/markup.js';
import { statusResult, type LocalRequest, type Result } from '../inbound/local-request.js';
import { listRunning, listTypes, resolve, type LookUpContext } from './look-ups.js';

export type LacContext = LookUpContext & Pick<CasaContext, 'port'> & { registry: Registry };

type Request = (context: LacContext, call: LocalRequest) => Promise<Result>;

const REQUESTS = new Map<string, Request>([
  ['request register_instance', register],
  [
    'request resolve_url',
    async (context, call) => {
      const wanted = call.urlIn(call.incoming.message.get('content'));
      return { language: URL_CLASS, content: await resolve(context, wanted, call.viewer) };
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

export async function serveAsLac(context: LacContext, call: LocalRequest): Promise<void> {
  if (UNREGISTERING.includes(call.kind)) return unregister(context, call);
  const request = REQUESTS.get(call.kind);
  if (request) return void (await call.perform(() => request(context, call)));
  const example = call.incoming.connection.urlFor('NAME');
  const cause = `the :receiver names no agent, and the LAC does not know this act; write to an agent as ${example}`;
  throw invalid(cause);
}

/** The agent has had its mailbox since its first word, so all that is left is to complete its URL. */
async function register(context: LacContext, call: LocalRequest): Promise<Result> {
  const { message, peer, sender, connection } = call.incoming;
  const [own] = readArray(message.get('content')) ?? [];
  if (!own) throw invalid('the content is no array with a URL in it');
  call.checkIsOwn(own);
  // Behind a port forward, this is the port on the agent's own host.
  const lacPort = connection.addressed?.port ?? context.port();
  const registration = `${withoutData(sender)}?lac=${lacPort}`;
  const [agent] = await findCasaAgents(context, [peer.name]);
  const earlier = agent?.spec?.attributes.registration;
  await setAttributes(context, peer.name, { registration });
  const isRepeat = storedUrl(earlier)?.port === sender.port;
  const outcome = isRepeat ? '1 "Agent is already registered"' : '0 "Success"';
  const status = `( ${outcome} ${registration} ${quote(`${sender.path}.casa`)} )`;
  return { language: 'casa.*', content: formatObject('casa.StatusURLandFile', status) };
}

async function unregister(context: LacContext, call: LocalRequest): Promise<void> {
  const { message, peer } = call.incoming;
  const { isDone, told } = await call.perform(() => {
    call.checkIsOwn(message.get('content'));
    return statusResult(0, '');
  });
  if (!isDone) return;
  // An agent that has ended can be neither signed for nor dialled.
  await told;
  await context.registry.dismiss(peer, `${peer.name} unregistered from the LAC`);
}
