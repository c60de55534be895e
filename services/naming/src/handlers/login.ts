import { unauthenticated, type LoginRequest, type NamingHandlers } from '@entente/contracts';
import type { NamingDeps } from '../deps.js';
import { Attempts } from '../logins/attempts.js';
import { checkJoinToken, checkSecret, type Evidence } from '../logins/evidence.js';
import { kerberosLogin } from '../logins/kerberos.js';
import type { OidcVerifier } from '../logins/oidc.js';
import { checkKeyProof, claimProof, writeAs } from '../operations/callers.js';
import { logIn, logInAgain, renew } from '../operations/log-in.js';
import { ADMIN } from '../rules/principals.js';

export function loginHandlers(
  deps: NamingDeps,
  oidc: OidcVerifier,
): Pick<NamingHandlers, 'login' | 'loginWithKerberos' | 'renewCredential' | 'createLogin'> {
  const attempts = new Attempts(deps);

  function methodOf({
    joinToken,
    oidcToken,
    platformSecret,
  }: LoginRequest): [string, () => Promise<Evidence>] {
    if (joinToken) return ['join token', () => checkJoinToken(deps, joinToken)];
    if (oidcToken) return ['oidc', () => oidc.check(oidcToken, 'audience')];
    if (platformSecret)
      return [
        platformSecret.holder === ADMIN ? 'admin secret' : 'service secret',
        () => checkSecret(deps, platformSecret),
      ];
    const reason = 'a login needs a join token, an OIDC token or a platform secret';
    return ['none', () => Promise.reject(unauthenticated(reason))];
  }

  return {
    login(request, context) {
      const [method, checkEvidence] = methodOf(request);
      return attempts.run('login', method, context, async ({ facts, checkLimit }) => {
        checkLimit();
        const proof = await checkKeyProof(deps, request.keyProof, 'login', '');
        const evidence = await checkEvidence();
        // Guesses that were sent together have all passed the first check.
        checkLimit();
        return { credential: await logIn(deps, evidence, proof, facts, request.forName) };
      });
    },

    loginWithKerberos: kerberosLogin(deps, attempts),

    // A key cannot be guessed, so a good renewal passes even when its address is over the limit.
    renewCredential: ({ keyProof, withoutRoles }, context) =>
      attempts.run('renew', 'key', context, async ({ facts }) => ({
        credential: await renew(
          deps,
          await checkKeyProof(deps, keyProof, 'renew'),
          facts,
          withoutRoles,
        ),
      })),

    createLogin: ({ keyProof }, context) =>
      deps.audit.decide('create login', context, async () => {
        const { publicKey, use } = await checkKeyProof(deps, keyProof, 'login', '');
        await claimProof(deps, use);
        const credential = await writeAs(deps, context, (commit, caller, space) =>
          logInAgain(deps, commit, caller, space, publicKey),
        );
        return { credential };
      }),
  };
}
