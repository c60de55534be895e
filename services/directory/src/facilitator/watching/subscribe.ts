import { nestedMessage, overLimit, StatusError, type Description } from '@entente/contracts';
import { KqmlMessage } from '@entente/kqml';
import { Filter } from '../../descriptions/rules/filter.js';
import { capabilityProbes } from '../../descriptions/rules/terms.js';
import { searchAll } from '../../descriptions/search.js';
import { readHead } from '../../descriptions/sql/head.js';
import { checkStorable, digest, keysCancelledBy, keysOf, letterTo, whileAsking } from '../asker.js';
import { endStream, post, Sorry, type Call } from '../call.js';
import type { FacilitatorDeps } from '../deps.js';
import { deleteAskedFor, readWatches, saveWatch, type Watch } from '../sql/watches.js';
import { newsIn, tell, withoutOrphans } from './news.js';

const MAX_WATCHES = 1000;
const MAX_WATCHES_EACH = 100;
const MAX_TEMPLATE_LENGTH = 4096;
const EVERYTHING = KqmlMessage.of('?');

/** The subscriber hears of what is advertised now, and then of each change. */
export async function subscribe(deps: FacilitatorDeps, call: Call): Promise<void> {
  const { asker } = call;
  checkStorable(asker);
  const template = templateIn(call);
  // Without a label, only the same template replaces it.
  const { owner, askedAs } = keysOf(asker.origin, asker.label || template.toString());
  await checkRoom(deps, owner, askedAs);
  const { agents } = await deps.transport.listAgents(
    { names: [asker.name] },
    { signal: deps.stopping },
  );
  if (!agents[0])
    throw new StatusError('NOT_FOUND', 'the sender is no agent, so it cannot be told');
  const { position } = await readHead(deps.reader);
  const details = { asker, agentId: agents[0].id, template: template.toString() };
  const watch: Watch = { id: call.id, owner, askedAs, position, details };
  // Legacy agents answer what they do not expect with errors.
  if (asker.label && !asker.origin.dialect) {
    const options = { ...whileAsking(asker), idempotencyKey: digest(`ready ${call.id}`) };
    await post(deps, letterTo(asker, { performative: 'ready' }, options));
  }
  await tellCurrent(deps, watch, template);
  await deps.database.transaction((transaction) => saveWatch(transaction, watch));
  deps.newsWakeup.notify();
  await call.acknowledge();
}

/** Ends the subscription whose label the message cites, or all of its sender's if it cites none. */
export async function unsubscribe(deps: FacilitatorDeps, { mail }: Call): Promise<void> {
  for (const keys of keysCancelledBy(mail)) {
    const askers = await deps.database.transaction((transaction) =>
      deleteAskedFor(transaction, keys),
    );
    await Promise.all(askers.map((asker) => endStream(deps, asker)));
  }
}

function templateIn({ envelope }: Call): KqmlMessage {
  const query = nestedMessage(envelope);
  if (!query.is('advertise'))
    throw new Sorry('the facilitator reports advertisements only: (advertise :content TEMPLATE)');
  if (query.toString().length > MAX_TEMPLATE_LENGTH)
    throw overLimit(`the template may have ${MAX_TEMPLATE_LENGTH} characters`);
  const content = query.get('content');
  const isOpen = content === undefined || (typeof content === 'string' && content.startsWith('?'));
  return isOpen ? EVERYTHING : query.embedded();
}

async function checkRoom(deps: FacilitatorDeps, owner: string, askedAs: string): Promise<void> {
  const whyFull = (watches: Watch[]): string | undefined => {
    if (watches.length >= MAX_WATCHES)
      return `there are ${MAX_WATCHES} subscriptions to advertisements already`;
    const own = watches.filter((watch) => watch.owner === owner);
    return own.length >= MAX_WATCHES_EACH
      ? `an agent may have ${MAX_WATCHES_EACH} subscriptions to advertisements; discard ends them all`
      : undefined;
  };
  const others = (await readWatches(deps.reader)).filter(
    (watch) => watch.owner !== owner || watch.askedAs !== askedAs,
  );
  const reason = whyFull(others) && whyFull(await withoutOrphans(deps, others));
  if (reason) throw new Sorry(reason);
}

/** Tells what was advertised at the watch's position. Each later change is then told once. */
async function tellCurrent(
  deps: FacilitatorDeps,
  watch: Watch,
  template: KqmlMessage,
): Promise<void> {
  const filter = new Filter();
  filter.probes.push(capabilityProbes(template.with('content', template.get('content') ?? '?')));
  const tellOf = async (descriptions: (Description | undefined)[]): Promise<void> => {
    const news = descriptions.flatMap((description) => newsIn(undefined, description));
    const error = await tell(deps, watch, news, 'at first');
    if (error) throw error;
  };
  for await (const entries of searchAll(deps, filter))
    await tellOf(
      entries
        .filter(({ revision }) => revision <= watch.position)
        .map(({ description }) => description),
    );
  // What changed meanwhile is told as it was before. The idempotency keys drop what the search told.
  const { position: end } = await readHead(deps.reader);
  const changed = new Set<string>();
  for (let cursor = watch.position; cursor < end;) {
    const events = await deps.feed.after(cursor);
    cursor = events.at(-1)!.position;
    const firsts = events.filter(({ key }) => !changed.has(key) && changed.add(key));
    await tellOf(firsts.map(({ before }) => before));
  }
}
