import { invalid } from '@entente/contracts';
import type { Commitment, ListCommitmentsResponse } from '@entente/contracts';

/** The service's order is that of making, which is also that of ids. */
type Place = Pick<Commitment, 'dueAtMs' | 'id'>;
type Page = Pick<ListCommitmentsResponse, 'commitments' | 'nextPageToken'>;

/** Later than any deadline, and within what the service takes for one. */
const NEVER_MS = Date.UTC(9999, 0);

function compare(a: Place, b: Place): number {
  return (a.dueAtMs || NEVER_MS) - (b.dueAtMs || NEVER_MS) || a.id - b.id;
}

function placeIn(pageToken: string): Place {
  const [, dueAtMs, id] = /^(\d{1,15})-(\d{1,15})$/.exec(pageToken) ?? [];
  if (!id) throw invalid('there is no such page; go to the first');
  return { dueAtMs: Number(dueAtMs), id: Number(id) };
}

/**
 * A page in the order of deadlines, which the service cannot sort by. Once a page is full, it is
 * asked only for what is due sooner than that page's last, so a long list seldom takes many calls.
 */
export async function soonestDue(
  list: (pageToken: string, dueBeforeMs: number) => Promise<Page>,
  size: number,
  pageToken: string,
): Promise<Page> {
  const after = pageToken ? placeIn(pageToken) : undefined;
  let soonest: Commitment[] = [];
  let nextPageToken = '';
  do {
    const surplus = soonest[size];
    const page = await list(nextPageToken, surplus ? surplus.dueAtMs || NEVER_MS : 0);
    const later = page.commitments.filter((one) => !after || compare(one, after) > 0);
    soonest = [...soonest, ...later].sort(compare).slice(0, size + 1);
    ({ nextPageToken } = page);
  } while (nextPageToken);
  const last = soonest.length > size ? soonest[size - 1] : undefined;
  return {
    commitments: soonest.slice(0, size),
    nextPageToken: last ? `${last.dueAtMs}-${last.id}` : '',
  };
}
