import { randomBytes } from 'node:crypto';
import { hashOf, overLimit } from '@entente/contracts';
import type {
  CallContext,
  Holder,
  Name,
  NamingHandlers,
  VerifyRequest,
  VerifyResponse,
} from '@entente/contracts';
import {
  TrustError,
  verifyCredential,
  verifyDelegation,
  verifyRequest,
  type Credential,
} from '@entente/identity';
import type { NamingDeps } from '../deps.js';
import { checkIsName, spaceOf, writeAs } from '../operations/callers.js';
import { storedTrust } from '../operations/signing.js';
import { toName } from '../rules/names.js';
import { countOneTimeIds, insertOneTimeId, takeOneTimeId } from '../sql/expiring.js';
import { findHolder } from '../sql/holders.js';

type Deps = Pick<NamingDeps, 'audit' | 'clock' | 'security' | 'store'>;

const ONE_TIME_ID_TTL_MS = 5 * 60_000;
const MAX_ONE_TIME_IDS = 1000;

export function verifyHandlers(deps: Deps): Pick<NamingHandlers, 'createOneTimeId' | 'verify'> {
  return {
    createOneTimeId: (_, context) =>
      writeAs(deps, context, async ({ transaction, nowMs }, caller) => {
        checkIsName(caller, 'a one-time id');
        if ((await countOneTimeIds(transaction, caller, nowMs)) >= MAX_ONE_TIME_IDS)
          throw overLimit(`${caller.name} has ${MAX_ONE_TIME_IDS} unused one-time ids already`);
        const id = randomBytes(16).toString('hex');
        const expiresAtMs = nowMs + ONE_TIME_ID_TTL_MS;
        await insertOneTimeId(transaction, caller, hashOf(id), expiresAtMs);
        return { id, expiresAtMs };
      }),

    async verify(request, context) {
      try {
        const response = await verifyAll(deps, request, context);
        const { name, actingFor } = response;
        deps.audit.record(
          'verify',
          'allowed',
          { name: name!.name, actingFor: actingFor?.name },
          context,
        );
        return response;
      } catch (error) {
        if (!(error instanceof TrustError)) throw error;
        deps.audit.record('verify', 'refused', { cause: error.message }, context);
        const nothing = { name: null, actingFor: null, permissions: [], request: '' };
        return { verdict: `VERDICT_${error.reason}`, detail: error.message, ...nothing };
      }
    },
  };
}

async function verifyAll(
  deps: Deps,
  request: VerifyRequest,
  context: CallContext,
): Promise<VerifyResponse> {
  const { store, clock } = deps;
  const trust = storedTrust(store);
  const describe = async (holder: Holder): Promise<Name> =>
    toName({ ...(await findHolder(store, holder)), ...holder });
  const credential = await verifyCredential(request.credential, trust, clock.now());
  if (credential.space?.id !== (await spaceOf(store, context))?.id)
    throw new TrustError('OTHER_SPACE', 'the credential is of another space');
  const delegation = request.delegation
    ? await verifyDelegation(request.delegation, credential, trust, clock.now())
    : undefined;
  return {
    verdict: 'VERDICT_VALID',
    detail: '',
    name: await describe(credential),
    actingFor: delegation ? await describe(delegation.holder) : null,
    permissions: delegation?.permissions ?? [],
    // Last, so that no failure uses the id up.
    request: request.signedRequest && (await useRequest(deps, context, credential, request)),
  };
}

async function useRequest(
  deps: Deps,
  context: CallContext,
  signer: Credential,
  { signedRequest, delegation }: VerifyRequest,
): Promise<string> {
  const { oneTimeId, request } = await verifyRequest(
    signedRequest,
    signer.publicKey,
    deps.clock.now(),
    delegation,
  );
  const expiresAtMs = await writeAs(deps, context, ({ transaction }) =>
    takeOneTimeId(transaction, signer, hashOf(oneTimeId)),
  );
  if (expiresAtMs === undefined)
    throw new TrustError(
      'REPLAYED',
      'the one-time id has been used or has expired, or was never given to this name',
    );
  if (expiresAtMs <= deps.clock.now())
    throw new TrustError('EXPIRED', 'the one-time id has expired');
  return request;
}
