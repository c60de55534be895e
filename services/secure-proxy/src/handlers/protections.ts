import {
  checkIsNoPattern,
  checkName,
  hasCode,
  holderIdOf,
  invalid,
  isAdmin,
  nameKey,
  shown,
  StatusError,
  type CallContext,
  type ProtectedName,
  type Protection,
  type SecureProxyHandlers,
} from '@entente/contracts';
import { auditFields, auditLog } from '@entente/runtime';
import type { ProxyDeps } from '../deps.js';
import { changeRecord, lookUp } from '../records.js';
import { checkOwner, notProtected } from '../rules/access.js';
import { loadRules, newRecord, withNewKey, type ProtectionRecord } from '../rules/record.js';
import { countRules } from '../rules/rule-set.js';
import { resolveAuthoriser } from '../screening/authoriser.js';
import { readCounters } from '../sql/casa-counters.js';
import { readSummaries } from '../sql/protections.js';

type Deps = Pick<ProxyDeps, 'clock' | 'log' | 'settings' | 'store' | 'transport'>;

type ProtectionHandlers = Pick<
  SecureProxyHandlers,
  'protectAgent' | 'unprotectAgent' | 'getProtection' | 'listProtections' | 'rotateSigningKey'
>;

const MAX_CASA_KEY_BYTES = 1024;

export function protectionHandlers(deps: Deps): ProtectionHandlers {
  const { clock, store, transport } = deps;
  const audit = auditLog(deps.log);
  const record = (what: string, agent: string, { caller, remote }: CallContext, more = {}): void =>
    audit.info({ agent, ...more, peer: remote?.address, ...auditFields(caller) }, what);

  async function getProtection(
    { name }: { name: string },
    context: CallContext,
  ): Promise<{ protection: Protection }> {
    const found = await lookUp(deps, name, context);
    return { protection: (await describe(deps, [[found.enforced, found.record]]))[0]! };
  }

  return {
    getProtection,

    async protectAgent({ name, rules, dryRun, casaKey }, context) {
      const ownerId = checkManager(name, context);
      await checkIsNoPattern(transport, name);
      if (casaKey && casaKey.length > MAX_CASA_KEY_BYTES)
        throw invalid(`a CASA key may have ${MAX_CASA_KEY_BYTES} bytes`);
      const changes: Partial<ProtectionRecord> = {
        ...(rules !== undefined && { rules, ruleCount: await checkRules(deps, rules) }),
        ...(dryRun !== undefined && { isDryRun: dryRun }),
        ...(casaKey && { casaKey: casaKey.toString('base64') }),
        changedMs: clock.now(),
        isEnding: false,
      };
      await changeRecord(
        deps,
        name,
        (old = newRecord(name, clock.now())) => ({ ...old, ...changes }),
        ownerId,
      );
      record('protected an agent', name, context, { rules: changes.ruleCount, dryRun });
      return getProtection({ name }, context);
    },

    async unprotectAgent({ name }, context) {
      const ownerId = checkManager(name, context);
      // Unsigned mail flows as soon as the transport knows, and an agent that was still given keys
      // then would refuse it. So this is committed first.
      await changeRecord(
        deps,
        name,
        (old) => ({ ...required(name, old), isEnding: true }),
        ownerId,
      );
      await changeRecord(deps, name, (old) => checkStillEnding(name, old), ownerId);
      record('ended a protection', name, context);
      return {};
    },

    async rotateSigningKey({ name, discardEarlier }, context) {
      const rotated = await changeRecord(
        deps,
        name,
        (old) => withNewKey(required(name, old), clock.now(), discardEarlier),
        checkManager(name, context),
      );
      const keyId = rotated!.keys[0]!.id;
      record('rotated a signing key', name, context, { keyId, discardEarlier });
      return { keyId };
    },

    async listProtections({ pageSize, pageToken }, { caller, signal }) {
      const own =
        caller && !isAdmin(caller)
          ? [caller.name, caller.delegation?.holder.name ?? ''].filter((name) =>
              holderIdOf(caller, name, 'read', 'manage'),
            )
          : undefined;
      if (own?.length === 0) return { protections: [], nextPageToken: '' };
      const { names, nextPageToken } = await transport.listProtectedNames(
        { names: own, pageSize, pageToken },
        { signal },
      );
      const records = await readSummaries(
        store,
        names.map(({ name }) => name),
      );
      const found = names.flatMap((one): [ProtectedName, ProtectionRecord][] => {
        const known = records.get(nameKey(one.name));
        return known ? [[one, known]] : [];
      });
      return { protections: await describe(deps, found), nextPageToken };
    },
  };
}

function checkManager(name: string, { caller }: CallContext): string {
  checkName('the agent name', name);
  return checkOwner(caller, name, 'manage');
}

function required(name: string, record: ProtectionRecord | undefined): ProtectionRecord {
  if (!record) throw notProtected(name);
  return record;
}

function checkStillEnding(name: string, record: ProtectionRecord | undefined): undefined {
  if (record && !record.isEnding)
    throw new StatusError('ABORTED', `${shown(name)} was protected again meanwhile`);
}

/** Returns how many there are. */
async function checkRules({ settings }: Deps, text: string): Promise<number> {
  const rules = await loadRules(text);
  if (rules.authoriser)
    await resolveAuthoriser(rules.authoriser, settings.authoriserNetworks).catch(
      (error: unknown) => {
        // Its name need not exist yet, and is checked again when it is dialled.
        if (hasCode(error, 'INVALID_ARGUMENT')) throw error;
      },
    );
  return countRules(rules);
}

async function describe(
  { store }: Deps,
  found: [ProtectedName, ProtectionRecord][],
): Promise<Protection[]> {
  const counters = await readCounters(
    store,
    found.map(([, { casaKey }]) => casaKey),
  );
  return found.map(([{ name, waiting, hasAgent, dialect }, record], index) => ({
    name,
    rules: record.rules,
    ruleCount: record.ruleCount,
    dryRun: record.isDryRun,
    hasCasaKey: record.casaKey !== '',
    casaCounter: counters[index]!,
    keyId: record.keys[0]!.id,
    keyMadeAtMs: record.keyMadeMs,
    changedAtMs: record.changedMs,
    waiting,
    hasAgent,
    dialect,
  }));
}
