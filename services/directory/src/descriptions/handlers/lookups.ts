import {
  abortingWith,
  checkName,
  hasCode,
  invalid,
  messageOf,
  nameKey,
  StatusError,
} from '@entente/contracts';
import type {
  CallContext,
  CallOptions,
  Condition,
  Description,
  DirectoryHandlers,
  SearchDescriptionsRequest,
  SearchDescriptionsResponse,
} from '@entente/contracts';
import type { DescriptionsDeps } from '../deps.js';
import { notListed } from '../rules/checks.js';
import { newEntry } from '../rules/entry.js';
import { Filter } from '../rules/filter.js';
import { searchPage } from '../search.js';
import { readEntries } from '../sql/entries.js';
import { readHead } from '../sql/head.js';

type Deps = Pick<DescriptionsDeps, 'parent' | 'readLimits' | 'reader' | 'settings'>;

type LookupHandlers = Pick<DirectoryHandlers, 'getDescription' | 'searchDescriptions'>;

const DEFAULT_PAGE_SIZE = 100;
const MAX_PAGE_SIZE = 1000;
const MAX_DIRECTORIES_ASKED = 16;
const PARENT_TIMEOUT_MS = 5000;

/** How a page token starts: nothing has matched so far, something has, or the rest is the parent's. */
const [NONE_YET, SOME, PARENT] = ['n', 's', 'p'];

export function lookupHandlers(deps: Deps): LookupHandlers {
  const { reader, settings, parent } = deps;

  const mayAskParent = (request: { localOnly: boolean; visited: string[] }): boolean =>
    parent !== undefined &&
    !request.localOnly &&
    request.visited.length < MAX_DIRECTORIES_ASKED - 1;

  /** Its name is verified, if at all, by another platform's authority. */
  const fromParent = (description: Description): Description => ({
    ...description,
    verified: false,
    via: [settings.directoryParent, ...description.via],
  });

  async function askParent<T>(
    { signal }: CallContext,
    call: (parent: NonNullable<Deps['parent']>, options: CallOptions) => Promise<T>,
  ): Promise<T> {
    const timeout = AbortSignal.timeout(PARENT_TIMEOUT_MS);
    try {
      return await call(parent!, abortingWith(signal, timeout));
    } catch (error) {
      if (hasCode(error, 'NOT_FOUND', 'INVALID_ARGUMENT')) throw error;
      const cause = timeout.aborted ? 'it took too long' : messageOf(error);
      throw new StatusError(
        'UNAVAILABLE',
        `nothing was found here, and the parent directory ${settings.directoryParent} did not answer: ${cause}`,
      );
    }
  }

  async function searchParent(
    request: SearchDescriptionsRequest,
    context: CallContext,
  ): Promise<Omit<SearchDescriptionsResponse, 'cursor'>> {
    // None of its entries is verified here, whatever it is there.
    const conditions = request.query?.conditions ?? [];
    const isOnVerified = ({ field }: Condition): boolean => field === 'verified';
    const unverified = newEntry('').description;
    const onVerified = Filter.of({ conditions: conditions.filter(isOnVerified) }, settings);
    if (!(await onVerified.matches(unverified, deps.readLimits)))
      return { descriptions: [], nextPageToken: '' };
    const query = request.query && {
      ...request.query,
      conditions: conditions.filter((one) => !isOnVerified(one)),
    };
    const page = await askParent(context, (parent, options) =>
      parent.searchDescriptions({ ...request, query }, options),
    );
    return {
      descriptions: page.descriptions.map(fromParent),
      nextPageToken: page.nextPageToken && PARENT + page.nextPageToken,
    };
  }

  return {
    async getDescription(request, context) {
      const { name } = request;
      checkName('the agent name', name);
      const [entry] = (await readEntries(reader, [nameKey(name)])).values();
      if (entry) return { description: entry.description };
      const { id } = await readHead(reader);
      if (!mayAskParent(request) || request.visited.includes(id)) throw notListed(name);
      const { description } = await askParent(context, (parent, options) =>
        parent.getDescription({ name, visited: [...request.visited, id] }, options),
      );
      return { description: description && fromParent(description) };
    },

    async searchDescriptions(request, context) {
      const filter = Filter.of(request.query, settings);
      const { id, position: cursor } = await readHead(reader);
      if (request.visited.includes(id)) return { descriptions: [], nextPageToken: '', cursor };
      const passedOn = { ...request, visited: [...request.visited, id] };
      const [stage, rest] = [request.pageToken[0] ?? NONE_YET, request.pageToken.slice(1)];
      if (stage === PARENT && mayAskParent(request))
        return { ...(await searchParent({ ...passedOn, pageToken: rest }, context)), cursor };
      const after = Buffer.from(rest, 'base64url').toString();
      if (
        (stage !== NONE_YET && stage !== SOME) ||
        tokenOf(after) !== rest ||
        /\p{Cc}/u.test(after)
      )
        throw invalid('the page token is not one that this directory gave');

      const size = Math.min(request.pageSize || DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE);
      const { entries, last } = await searchPage(deps, filter, after, size);
      const hasFound = stage === SOME || entries.length > 0;
      if (!hasFound && last === undefined && mayAskParent(request))
        return { ...(await searchParent({ ...passedOn, pageToken: '' }, context)), cursor };
      return {
        descriptions: entries.map(({ description }) => description),
        nextPageToken: last === undefined ? '' : (hasFound ? SOME : NONE_YET) + tokenOf(last),
        cursor,
      };
    },
  };
}

function tokenOf(key: string): string {
  return Buffer.from(key).toString('base64url');
}
