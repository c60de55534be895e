import { kqmlValue, nameKey, type Description, type StatusError } from '@entente/contracts';
import { KqmlMessage, unifies } from '@entente/kqml';
import { templateOf } from '../../descriptions/rules/terms.js';
import { digest, letterTo, whileAsking } from '../asker.js';
import { MAX_PENDING_BYTES, post } from '../call.js';
import type { FacilitatorDeps } from '../deps.js';
import { deleteWatches, type Watch } from '../sql/watches.js';
import { nameExpression } from '../wrapping.js';

type Deps = Pick<
  FacilitatorDeps,
  'database' | 'producer' | 'readLimits' | 'stopping' | 'transport'
>;

/** An advertisement that has come or gone. */
export interface News {
  verb: 'advertise' | 'unadvertise';
  agent: string;
  template: KqmlMessage;
}

export function newsIn(before: Description | undefined, after: Description | undefined): News[] {
  const only = (verb: News['verb'], one?: Description, other?: Description): News[] => {
    const others = new Set(other?.advertisements);
    const texts = one?.advertisements.filter((text) => !others.has(text)) ?? [];
    return texts.map((text) => ({ verb, agent: one!.name, template: templateOf(text) }));
  };
  return [...only('unadvertise', before, after), ...only('advertise', after, before)];
}

/**
 * Sends a subscriber the news that fits. Gives the transport's first refusal, if any.
 *
 * @param occasion The same whenever this news is sent again, which then makes no second copy.
 */
export async function tell(
  deps: Deps,
  { id, details }: Watch,
  news: News[],
  occasion: string,
): Promise<Error | undefined> {
  const wanted = templateOf(details.template);
  const options = { ...whileAsking(details.asker), deadLetterIfRefused: false };
  const sends: Promise<StatusError | undefined>[] = [];
  for (const { verb, agent, template } of news) {
    if (deps.readLimits.isSliceOver()) await deps.readLimits.nextSlice();
    // Either may be the more general.
    if (!unifies(template, wanted) && !unifies(wanted, template)) continue;
    await deps.producer.whenPendingAtMost(MAX_PENDING_BYTES);
    const fact = KqmlMessage.of(verb, { sender: nameExpression(agent) })
      .embed('content', template)
      .toString();
    const idempotencyKey = digest(`${id} ${occasion} ${fact}`);
    const fields = { performative: 'tell', content: kqmlValue(fact) };
    sends.push(post(deps, letterTo(details.asker, fields, { ...options, idempotencyKey })));
  }
  const error = (await Promise.all(sends)).find(Boolean);
  if (error?.code === 'CANCELLED') throw error;
  return error;
}

/** Deletes the watches whose agents have ended, and gives the others. */
export async function withoutOrphans(deps: Deps, watches: Watch[]): Promise<Watch[]> {
  if (watches.length === 0) return watches;
  const names = [...new Set(watches.map(({ details }) => nameKey(details.asker.name)))];
  const { agents } = await deps.transport.listAgents({ names }, { signal: deps.stopping });
  const ids = new Set(agents.map(({ id }) => id));
  const orphans = watches.filter(({ details }) => !ids.has(details.agentId)).map(({ id }) => id);
  if (orphans.length > 0)
    await deps.database.transaction((transaction) => deleteWatches(transaction, orphans));
  return watches.filter(({ details }) => ids.has(details.agentId));
}
