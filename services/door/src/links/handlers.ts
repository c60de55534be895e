// Linking and unlinking each take several steps in several services. Every step is safe to repeat,
// so a command that was cut short is finished by giving it again.
import {
  failedPrecondition,
  invalid,
  isAnonymousName,
  LINK_DIALECT,
  messageOf,
  nameKey,
  overLimit,
  pause,
  shown,
  StatusError,
  undefinedOn,
  type Agent,
  type CallContext,
  type DoorHandlers,
  type Link,
  type LinkAgentRequest,
} from '@entente/contracts';
import { auditFields, auditLog } from '@entente/runtime';
import { deleteLink, readLink, readLinks, writeLink, type LinkRecord } from '../sql/links.js';
import { describeLink } from './card.js';
import type { Links } from './links.js';
import { findMailbox, OPEN_STATES } from './lookups.js';

type LinkHandlers = Pick<DoorHandlers, 'linkAgent' | 'unlinkAgent' | 'listLinks'>;

/** One page of the transport's list of agents. */
const MAX_LINKS = 1000;
const MAX_URL_LENGTH = 1024;
const MAX_SECRET_LENGTH = 8192;
const OWN_HEADERS = /^(host|accept|connection|content-.*|transfer-encoding|a2a-.*)$/i;
const NO_MAILBOX = 'its mailbox has been deleted; link it again, or unlink it';
const TASKS_CHECK_MS = 200;

export function linkHandlers(links: Links): LinkHandlers {
  const { deps } = links;
  const { store, transport, naming, tasks, isSecure, clock } = deps;
  const audit = auditLog(deps.log);
  const note = (what: string, fields: object, { caller, remote }: CallContext): void =>
    audit.info({ ...fields, peer: remote?.address, ...auditFields(caller) }, what);
  const reserve = async (name: string, isReserved: boolean): Promise<unknown> =>
    isSecure && naming.reserveName({ name, isReserved });

  async function takeName(name: string): Promise<Agent> {
    await reserve(name, true);
    try {
      const spec = { dialect: LINK_DIALECT, anonymous: false, attributes: {} };
      const registered = await transport
        .registerAgent({ name, spec })
        .catch(undefinedOn('PERMISSION_DENIED'));
      if (registered?.agent?.spec?.dialect === LINK_DIALECT) return registered.agent;
      throw new StatusError('ALREADY_EXISTS', `the name ${name} belongs to another agent`);
    } catch (error) {
      if (!(await findMailbox(deps, name))) await reserve(name, false);
      throw error;
    }
  }

  /** The tasks service fails them soon. Until then, the name's next agent would inherit them. */
  async function untilTasksEnd(agent: string, signal: AbortSignal): Promise<void> {
    const request = { actor: { agent }, receiver: agent, states: OPEN_STATES, pageSize: 1 };
    const isTaken = async (): Promise<boolean> =>
      (await transport.listAgents({ names: [agent] })).agents.length > 0;
    while ((await tasks.listTasks(request, { signal })).tasks.length > 0 && !(await isTaken()))
      await pause(TASKS_CHECK_MS, signal);
  }

  return {
    async linkAgent(request, context) {
      const record = toRecord(request, clock.now());
      const { name, url } = record;
      const others = (await readLinks(store)).filter((one) => nameKey(one.name) !== nameKey(name));
      if (others.length >= MAX_LINKS) throw overLimit(`a space may have ${MAX_LINKS} links`);
      const { Remote } = await import('./remote.js');
      const card = await new Remote(deps, record).readCard().catch((error: unknown) => {
        throw failedPrecondition(`cannot link ${name}: ${messageOf(error)}`);
      });
      const mailbox = await takeName(name);
      await store.transaction((one) => writeLink(one, record));
      note('linked an agent', { agent: name, url }, context);
      await links.sync();
      return { link: toLink(record, mailbox), skills: await describeLink(deps, name, card) };
    },

    async unlinkAgent({ name }, context) {
      checkLinkName(name);
      const mailbox = await findMailbox(deps, name);
      const link = await readLink(store, name);
      const exists = Boolean(mailbox ?? link);
      const { cancelRemoteTasks, openRemoteTasks } = await import('./parting.js');
      const open = mailbox && link ? await openRemoteTasks(deps, link) : [];
      const { deadLetters = 0 } = mailbox
        ? await transport.unregisterAgent({ name, reason: 'it was unlinked' })
        : {};
      if (link) await cancelRemoteTasks(deps, link, open);
      if (exists) await untilTasksEnd(name, context.signal);
      await reserve(name, false);
      if (!exists) throw new StatusError('NOT_FOUND', `there is no link named ${name}`);
      await store.transaction((one) => deleteLink(one, name));
      note('ended a link', { agent: name }, context);
      await links.sync();
      return { deadLetters };
    },

    async listLinks() {
      const { agents } = await transport.listAgents({ dialect: LINK_DIALECT });
      const mailboxes = new Map(agents.map((agent) => [nameKey(agent.name), agent]));
      const stored = await readLinks(store);
      return { links: stored.map((one) => toLink(one, mailboxes.get(nameKey(one.name)))) };
    },
  };
}

function toLink(link: LinkRecord & { problem?: string }, mailbox: Agent | undefined): Link {
  const { name, url, secret, linkedMs, problem = '' } = link;
  return {
    ...{ name, url, hasSecret: secret !== '', linkedAtMs: linkedMs },
    problem: mailbox ? problem : NO_MAILBOX,
    waiting: mailbox?.waiting ?? 0,
  };
}

/** As a verifiable name is, so that a link can outlast a change of mode. */
function checkLinkName(name: string): void {
  if (!/^[a-z][\w.-]{0,127}$/i.test(name) || isAnonymousName(name))
    throw invalid(
      `the name ${shown(name)} must be an ASCII letter, then up to 127 letters, digits, ".", "_" or "-", and not begin with "anon-"`,
    );
}

/** No error quotes the URL or the header, since either may hold a secret by mistake. */
function toRecord(request: LinkAgentRequest, linkedMs: number): LinkRecord {
  const { name, secret, secretHeader } = request;
  checkLinkName(name);
  const url = URL.canParse(request.url) ? new URL(request.url) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.href.length > MAX_URL_LENGTH)
    throw invalid(
      `the URL must begin with http:// or https://, and have at most ${MAX_URL_LENGTH} characters`,
    );
  if (url.username || url.password || url.search || url.hash)
    throw invalid(
      'the URL must hold no user, password, query or fragment; give a secret by --secret-file',
    );
  if (secret.length > MAX_SECRET_LENGTH || /[^ -~]/.test(secret))
    throw invalid(`the secret must be one line of at most ${MAX_SECRET_LENGTH} ASCII characters`);
  if (secretHeader && !secret) throw invalid('a header for the secret is given, but no secret');
  if (!/^[\w-]{0,100}$/.test(secretHeader) || OWN_HEADERS.test(secretHeader))
    throw invalid("the secret's header must be a header's name, such as X-API-Key");
  if (!/(\/|\.json)$/.test(url.pathname)) url.pathname += '/';
  return { name, url: url.href, secret, secretHeader, linkedMs };
}
