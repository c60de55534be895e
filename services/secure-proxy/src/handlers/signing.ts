import { createSignature } from '@entente/casa';
import {
  holderIdOf,
  checkName,
  denied,
  failedPrecondition,
  overLimit,
  shown,
} from '@entente/contracts';
import type { SecureProxyHandlers } from '@entente/contracts';
import type { ProxyDeps } from '../deps.js';
import { findProtected, recordFor } from '../records.js';
import { notProtected } from '../rules/access.js';
import type { ProtectionRecord } from '../rules/record.js';
import { MAX_CASA_NUMBER, takeNumbers } from '../sql/casa-counters.js';
import { readRecord, readSummaries } from '../sql/protections.js';

type Deps = Pick<ProxyDeps, 'clock' | 'store' | 'transport'>;

const MAX_FRAMES = 10_000;

export function signingHandlers(
  deps: Deps,
): Pick<SecureProxyHandlers, 'getSigningKeys' | 'signCasaFrames'> {
  const { store } = deps;
  return {
    async getSigningKeys({ name }, { caller }) {
      checkName('the agent name', name);
      const holderId = caller && holderIdOf(caller, name, 'read');
      if (caller && !holderId) throw denied(`only a reader of ${shown(name)}'s mail gets its keys`);
      const record = (await recordInForce(deps, name)) ?? (await recordNeverEnded(deps, name));
      if (!record || (holderId && record.ownerId && record.ownerId !== holderId))
        throw notProtected(name);
      const keys = record.keys.map(
        ({ id, secret }) => [id, Buffer.from(secret, 'base64')] as const,
      );
      return { keys: Object.fromEntries(keys) };
    },

    async signCasaFrames({ name, frames }, { rights }) {
      if (!rights?.speakForLegacyAgents) throw denied('only the gateway has frames signed');
      checkName('the agent name', name);
      if (frames.length > MAX_FRAMES) throw overLimit(`one call may have ${MAX_FRAMES} frames`);
      const [stored] = (await readSummaries(store, [name])).values();
      const record = stored ?? (await recordInForce(deps, name));
      if (!record) throw notProtected(name);
      if (!record.casaKey || frames.length === 0) return { signatures: [] };
      const last = await store.transaction((transaction) =>
        takeNumbers(transaction, record.casaKey, frames.length),
      );
      if (last > MAX_CASA_NUMBER)
        throw failedPrecondition(
          `the CASA key of ${shown(name)} has used up its numbers; give it a new one`,
        );
      const key = Buffer.from(record.casaKey, 'base64');
      const first = last - frames.length + 1;
      return {
        signatures: frames.map((frame, index) =>
          createSignature(frame, key, BigInt(first + index)),
        ),
      };
    },
  };
}

async function recordInForce(deps: Deps, name: string): Promise<ProtectionRecord | undefined> {
  const enforced = await findProtected(deps, name);
  return enforced && recordFor(deps, enforced);
}

/** Our own record is enough, so that the transport cannot talk an agent out of checking. */
async function recordNeverEnded(
  { store }: Deps,
  name: string,
): Promise<ProtectionRecord | undefined> {
  const record = await readRecord(store, name);
  return record?.isEnding ? undefined : record;
}
