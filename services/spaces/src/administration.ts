// The calls by which an administrator makes, changes and deletes spaces.
import {
  checkSpaceName,
  DEFAULT_SPACE,
  finishesWithin,
  invalid,
  messageOf,
  overLimit,
  shown,
  StatusError,
  type CreateSpaceRequest,
  type Space,
  type SpacesHandlers,
} from '@entente/contracts';
import { openDatabase } from '@entente/store';
import type { SpacesDeps } from './deps.js';
import {
  START_TIMEOUT_MS,
  checkQuotas,
  isReclaimed,
  keepAwake,
  markDeleted,
  newRecord,
  toSpace,
} from './record.js';
import type { SpaceRecord } from './record.js';
import type { Change } from './space-list.js';
import { countSpaces, readRecords, saveRecord, SPACES_SCHEMA } from './sql.js';

const RECLAIM_TIMEOUT_MS = 30_000;
const HEALTH_TIMEOUT_MS = 2000;
const DATABASE_TIMEOUT_MS = 5000;
/** A new space stays awake this long, in case it is used at once. */
const FIRST_WAKE_MS = 2000;

const DEFAULT: Space = {
  name: DEFAULT_SPACE,
  id: '',
  database: '',
  quotas: null,
  isAwake: true,
  createdAtMs: 0,
};

type Calls = 'createSpace' | 'getSpace' | 'listSpaces' | 'updateSpace' | 'deleteSpace';

export function administrationHandlers(deps: SpacesDeps): Pick<SpacesHandlers, Calls> {
  const { list, host, settings, clock, log } = deps;
  return {
    createSpace: async (request) => ({ space: toSpace(await create(deps, request), settings) }),

    async getSpace({ name }, { caller }) {
      if (caller?.space && caller.space.name !== name)
        throw new StatusError(
          'PERMISSION_DENIED',
          `the caller administers only the space ${caller.space.name}`,
        );
      if (name === DEFAULT_SPACE) return { space: DEFAULT };
      return { space: toSpace(await find(deps, name), settings) };
    },

    async listSpaces() {
      await list.refresh();
      const living = list.records.filter(({ state }) => state !== 'deleted');
      const sorted = living.sort((one, other) => (one.name < other.name ? -1 : 1));
      return { spaces: [DEFAULT, ...sorted.map((record) => toSpace(record, settings))] };
    },

    async updateSpace({ name, quotas }) {
      if (name === DEFAULT_SPACE)
        throw invalid('the space "default" has no quotas, only the limits in the settings');
      const given = checkQuotas(quotas);
      const { id } = await find(deps, name);
      const record = await edit(deps, id, ({ quotas }) => Object.assign(quotas, given));
      return { space: toSpace(record, settings) };
    },

    async deleteSpace({ name }) {
      if (name === DEFAULT_SPACE) throw invalid('the space "default" cannot be deleted');
      const { id, database } = await find(deps, name);
      await checkIsUp(deps, database, `the space ${name} was not deleted`);
      await edit(deps, id, (record) => markDeleted(record, clock.now()));
      log.info({ space: name, id }, 'deleted a space');
      await tellNamingOrLeaveToUpkeep(deps);
      // The operator has given that database up.
      if (database && !host.spaceDatabases.has(database)) return { isReclaimed: false };
      const record = await waitFor(deps, id, RECLAIM_TIMEOUT_MS, isReclaimed);
      return { isReclaimed: !record || isReclaimed(record) };
    },
  };
}

export function nameTaken(name: string): StatusError {
  return new StatusError('ALREADY_EXISTS', `there is a space ${name} already`);
}

/** Adds a space to the list, if its name is free and there is room. */
export async function addRecord(
  change: Change,
  record: SpaceRecord,
  maxSpaces = Infinity,
): Promise<void> {
  const { transaction, head } = change;
  const { name } = record;
  if (name === DEFAULT_SPACE || (await readRecords(transaction, 'names', [name])).length > 0)
    throw nameTaken(name);
  if ((await countSpaces(transaction)) >= maxSpaces)
    throw overLimit(`the platform has ${maxSpaces} spaces, which is its limit (--max-spaces)`);
  record.number = ++head.lastNumber;
  saveRecord(transaction, record);
}

/** It waits for the services, so that even the first message is tracked, and has a facilitator. */
async function create(deps: SpacesDeps, request: CreateSpaceRequest): Promise<SpaceRecord> {
  const { list, host, settings, clock, log } = deps;
  const { database } = request;
  const name = checkSpaceName(request.name);
  if (database && !host.spaceDatabases.has(database))
    throw invalid(`there is no database ${shown(database)} in --space-databases`);
  const record = newRecord({ name, database, quotas: checkQuotas(request.quotas) }, clock.now());
  await checkIsUp(deps, database, `the space ${name} could not be made`);
  const expected = (await host.checkHealth(AbortSignal.timeout(HEALTH_TIMEOUT_MS)))
    .filter(({ service, state }) => state === 'up' && host.inEachSpace.includes(service))
    .map(({ service }) => service);
  keepAwake(record, clock.now() + START_TIMEOUT_MS);
  // An earlier space of this name must be gone there, or the new one would follow its names.
  await list.refresh();
  await deps.tellNaming();
  await list.change((change) => addRecord(change, record, settings.maxSpaces));
  await tellNamingOrLeaveToUpkeep(deps);

  const { id } = record;
  const late = (found?: SpaceRecord): string[] =>
    expected.filter((service) => found?.services[service]?.problem !== '');
  const failure = (found?: SpaceRecord): string | undefined =>
    Object.values(found?.services ?? {}).find(({ problem }) => problem)?.problem;
  const started = await waitFor(deps, id, START_TIMEOUT_MS, (found) => {
    return late(found).length === 0 || failure(found) !== undefined;
  });
  if (late(started).length > 0) {
    await edit(deps, id, (found) => markDeleted(found, clock.now()));
    const cause = failure(started) ?? `${late(started).join(', ')} did not start in it in time`;
    throw new StatusError('FAILED_PRECONDITION', `the space ${name} could not be made: ${cause}`);
  }
  log.info({ space: name, id, database }, 'made a space');
  return edit(deps, id, (found) => {
    // Unless it has been used meanwhile.
    if (found.untilMs === record.untilMs) found.untilMs = clock.now() + FIRST_WAKE_MS;
  });
}

/** Asks one of --space-databases, since a space's services would wait for it in silence. */
async function checkIsUp({ host }: SpacesDeps, name: string, outcome: string): Promise<void> {
  const store = host.spaceDatabases.get(name);
  if (!store) return;
  const database = await openDatabase(store, SPACES_SCHEMA);
  const asked = database.query('SELECT 1').finally(() => database.close());
  const cause = (await finishesWithin(DATABASE_TIMEOUT_MS, asked))
    ? await asked.then(() => '', messageOf)
    : 'it does not answer';
  if (cause)
    throw new StatusError('UNAVAILABLE', `${outcome}, as the database ${name} is away: ${cause}`);
}

/** The list has changed for good by now, so a failure here is not the call's. */
function tellNamingOrLeaveToUpkeep({ tellNaming }: SpacesDeps): Promise<void> {
  return tellNaming().catch(() => {});
}

async function find({ list }: SpacesDeps, name: string): Promise<SpaceRecord> {
  await list.refresh();
  const record = list.named(name);
  if (record) return record;
  throw new StatusError('NOT_FOUND', `there is no space ${shown(name)}`);
}

function edit(
  { list }: SpacesDeps,
  id: string,
  work: (record: SpaceRecord) => unknown,
): Promise<SpaceRecord> {
  return list.change(async ({ transaction }) => {
    const [record] = await readRecords(transaction, 'id', id);
    if (!record || record.state === 'deleted')
      throw new StatusError('NOT_FOUND', 'the space has just been deleted');
    work(record);
    saveRecord(transaction, record);
    return record;
  });
}

/** Gives the record as it is once the condition holds or the time is up. */
async function waitFor(
  { list, stopping }: SpacesDeps,
  id: string,
  timeoutMs: number,
  isDone: (record: SpaceRecord) => boolean,
): Promise<SpaceRecord | undefined> {
  const current = (): SpaceRecord | undefined => list.records.find((one) => one.id === id);
  await list.changes.until(() => !current() || isDone(current()!), timeoutMs, stopping);
  return current();
}
