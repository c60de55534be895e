// Whom a message to the facilitator counts as coming from. A legacy agent can give any `:sender`.
import { comesFrom, isPlatformName, listAll, nameKey } from '@entente/contracts';
import type { Mail, Origin } from '@entente/contracts';
import type { Details } from './brokering/brokering.js';
import type { FacilitatorDeps } from './deps.js';

type Deps = Pick<FacilitatorDeps, 'stopping' | 'transport'>;

/** The `:sender`, if it is one of the real sender's names. */
export function trueSender({ envelope: { sender }, origin }: Mail): string {
  return comesFrom(origin, sender) ? sender : origin.agent;
}

/**
 * A legacy agent may have its answers sent to another, as it could write there itself. A gRPC
 * agent would take them for answers to a question of its own, so they go to the real sender.
 */
export async function withAnswerableSender(
  { transport, stopping }: Deps,
  mail: Mail,
): Promise<Mail> {
  const { envelope, origin } = mail;
  const { sender } = envelope;
  if (sender === '' || isPlatformName(sender) || comesFrom(origin, sender)) return mail;
  const { agents } = await transport.listAgents({ names: [sender] }, { signal: stopping });
  if (agents[0]?.spec?.dialect) return mail;
  return { ...mail, envelope: { ...envelope, sender: origin.agent } };
}

/** Only the provider that was asked may, or the platform about the question itself. */
export async function mayAnswer(
  deps: Deps,
  origin: Origin,
  { kind, asker, providers }: Details,
  provider: number,
): Promise<boolean> {
  if (origin.trust === 'TRUST_PLATFORM')
    return origin.promptedBy === undefined || comesFrom(asker.origin, origin.promptedBy);
  const asked = providers[provider]!;
  return comesFrom(origin, asked) || (kind === 'forward' && (await isInGroup(deps, origin, asked)));
}

async function isInGroup(
  { transport, stopping }: Deps,
  origin: Origin,
  name: string,
): Promise<boolean> {
  const groups = await listAll('groups', (pageToken) =>
    transport.listGroups({ pageToken }, { signal: stopping }),
  );
  const parents = new Map(groups.map((group) => [nameKey(group.name), nameKey(group.parent)]));
  const own = groups.filter(({ members }) => members.some((member) => comesFrom(origin, member)));
  // A set's iterator also visits what is added meanwhile.
  const reached = new Set(own.map((group) => nameKey(group.name)));
  for (const key of reached) reached.add(parents.get(key) || key);
  return reached.has(nameKey(name));
}
