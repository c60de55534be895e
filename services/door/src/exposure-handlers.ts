import {
  checkIsNoPattern,
  checkName,
  denied,
  holderIdOf,
  invalid,
  isAdmin,
  isAnonymousName,
  isServiceMailbox,
  nameKey,
  shown,
  StatusError,
  undefinedOn,
  type CallContext,
  type DoorHandlers,
  type Exposure,
} from '@entente/contracts';
import { auditFields, auditLog, namesInReach } from '@entente/runtime';
import { agentUrl, type Door } from './door.js';
import type { ExposureRecord } from './sql/exposures.js';

type ExposureHandlers = Pick<DoorHandlers, 'exposeAgent' | 'unexposeAgent' | 'listExposures'>;

const MAX_PAGE_SIZE = 1000;

export function exposureHandlers(door: Door): ExposureHandlers {
  const { exposures, clock } = door;
  const audit = auditLog(door.log);
  const note = (what: string, fields: object, { caller, remote }: CallContext): void =>
    audit.info({ ...fields, peer: remote?.address, ...auditFields(caller) }, what);

  function describe(record: ExposureRecord & { hasLapsed?: boolean }): Exposure {
    const { name, isRaw, exposedMs, hasLapsed = false } = record;
    return { name, url: agentUrl(door, name), isRaw, exposedAtMs: exposedMs, hasLapsed };
  }

  /** Empty if nobody holds it, as with a legacy agent's. */
  async function presentHolder(name: string): Promise<string> {
    if (!door.isSecure) return '';
    const found = await door.naming
      .getName({ name })
      .catch(undefinedOn('NOT_FOUND', 'INVALID_ARGUMENT'));
    return found?.name?.id ?? '';
  }

  return {
    async exposeAgent({ name, isRaw }, context) {
      await checkManager(door, name, context);
      checkMayBeExposed(name);
      await checkIsNoPattern(door.transport, name);
      const record = { name, isRaw, holderId: await presentHolder(name), exposedMs: clock.now() };
      await exposures.set(record);
      note('exposed an agent', { agent: name, raw: isRaw }, context);
      return { exposure: describe(record) };
    },

    async unexposeAgent({ name }, context) {
      await checkManager(door, name, context);
      if (!(await exposures.delete(name)))
        throw new StatusError('NOT_FOUND', `${shown(name)} is not exposed`);
      note('ended an exposure', { agent: name }, context);
      return {};
    },

    async listExposures({ pageSize, pageToken, names }, context) {
      const { caller } = context;
      if (pageToken) checkName('the page token', pageToken);
      for (const name of names) checkName('the agent', name);
      const size = Math.min(pageSize || MAX_PAGE_SIZE, MAX_PAGE_SIZE);
      const own =
        caller && !isAdmin(caller)
          ? [caller, ...(await namesInReach(door.naming, context))].map(({ id }) => id)
          : undefined;
      const only = { holderIds: own, names: names.length > 0 ? names : undefined };
      const page = await exposures.list(pageToken, size, only);
      const nextPageToken = page.length === size ? page.at(-1)!.name : '';
      return { exposures: page.map(describe), nextPageToken, isRestricted: own !== undefined };
    },
  };
}

async function checkManager({ naming }: Door, name: string, context: CallContext): Promise<void> {
  const { caller } = context;
  checkName('the agent', name);
  if (!caller || isAdmin(caller) || holderIdOf(caller, name, 'manage')) return;
  if (!(await namesInReach(naming, context)).some((own) => nameKey(own.name) === nameKey(name)))
    throw denied(`only the owner of ${shown(name)} or an administrator may deal with its exposure`);
}

function checkMayBeExposed(name: string): void {
  const refuse = (why: string): StatusError => invalid(`${shown(name)} cannot be exposed: ${why}`);
  if (isServiceMailbox(name))
    throw refuse('it is part of the platform, and would lead outsiders to every other agent');
  if (isAnonymousName(name)) throw refuse('a made-up name ends with its process');
  if (name === '.' || name === '..') throw refuse('no URL can hold that name');
}
