import { nameKey, quoted } from '@entente/contracts';
import { parseExpression } from '@entente/kqml';
import { listAgents } from '../shared/agents.js';
import { toPlainWord } from '../spelling/aliases.js';
import { whyUnreadable } from '../spelling/portable.js';
import type { Peer, Status } from './peer.js';
import { TRIPS } from './settings.js';

/** Without a status, the attributes of a connection's further names, which the list leaves out. */
export function statusAttributes(status: Status | undefined): Record<string, string> {
  return {
    status: status?.own ?? '',
    systemStatus: status?.system?.text ?? '',
    systemStatusAtMs: String(status?.system?.atMs ?? 0),
  };
}

/** The answer to `get-status`: the modules of all replicas, and this one's nameless connections. */
export async function statusList(asker: Peer): Promise<string> {
  const { sessions } = asker.context;
  const modules = await namedStatuses(asker);
  for (const { module, number, link } of sessions)
    if (!module.sender && (link.isOpen || link === asker.link))
      modules.push([`SocketClient-${number}`, module.status]);
  const [system] = modules
    .flatMap(([, status]) => status.system ?? [])
    .sort((a, b) => b.atMs - a.atMs);
  const entry = (name: string, text: string): string => {
    // Inside its entry and the list, since depth counts.
    const fault = whyUnreadable([[parseExpression(text)]], asker.packages);
    const standIn = text.startsWith('(') ? `(UNREADABLE ${quoted(text)})` : quoted(text);
    return `(${toPlainWord(name)} ${fault ? standIn : text})`;
  };
  const entries = [
    ...(system ? [entry('SYSTEM', system.text)] : []),
    ...modules.map(([name, status]) => entry(name, status.own)),
  ];
  return `(${['STATUS', ...entries].join(' ')} (FACILITATOR READY))`;
}

async function namedStatuses(asker: Peer): Promise<[string, Status][]> {
  const statuses: [string, Status][] = [];
  for (const { name, spec, connected } of await listAgents(asker, TRIPS)) {
    const { status, systemStatus, systemStatusAtMs } = spec?.attributes ?? {};
    if (!connected || !status) continue;
    const system = systemStatus
      ? { text: systemStatus, atMs: Number(systemStatusAtMs) }
      : undefined;
    statuses.push([nameKey(name), { own: status, system }]);
  }
  return statuses;
}
