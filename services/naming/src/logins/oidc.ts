import { messageOf, shown, StatusError, unauthenticated } from '@entente/contracts';
import { decodeJwt, errors, jwtVerify } from 'jose';
import type { NamingDeps } from '../deps.js';
import type { Issuer } from '../rules/policy.js';
import type { Evidence } from './evidence.js';
import { IssuerKeys } from './issuer-keys.js';

type Deps = Pick<NamingDeps, 'clock' | 'log' | 'policy'>;

const ALGORITHMS = [
  ...['RS', 'PS', 'ES'].flatMap((kind) => [256, 384, 512].map((bits) => kind + bits)),
  'EdDSA',
  'Ed25519',
];
const CLOCK_TOLERANCE_SECONDS = 60;

export interface OidcEvidence extends Evidence {
  /** With the tolerance for clocks. */
  expiresAtMs: number;
}

export class OidcVerifier {
  /** A reload makes new issuers, so their keys are fetched afresh. */
  readonly #keys = new WeakMap<Issuer, IssuerKeys>();

  constructor(private readonly deps: Deps) {}

  /** @param use Whether the token must be one for logging in, or one for the doors. */
  async check(token: string, use: 'audience' | 'doorAudience'): Promise<OidcEvidence> {
    const issuer = this.#issuerOf(token);
    const audience = issuer[use];
    const keys = this.#keys.get(issuer) ?? new IssuerKeys(issuer, this.deps.clock, this.deps.log);
    this.#keys.set(issuer, keys);
    const { payload } = await jwtVerify(token, keys.find, {
      algorithms: ALGORITHMS,
      issuer: issuer.issuer,
      audience,
      requiredClaims: ['exp', 'sub'],
      clockTolerance: CLOCK_TOLERANCE_SECONDS,
      currentDate: new Date(this.deps.clock.now()),
    }).catch((error: unknown) => {
      throw error instanceof StatusError
        ? error
        : unauthenticated(`the OIDC token ${faultOf(error, { ...issuer, audience })}`);
    });
    if (typeof payload.sub !== 'string')
      throw unauthenticated("the OIDC token's subject is not text");
    // A door passes on none of its holder's rights, so it must never be handed a way to log in.
    if (use === 'doorAudience' && [payload.aud].flat().includes(issuer.audience))
      throw unauthenticated(
        `the OIDC token is also for the audience ${issuer.audience}, which logs in; get one for ${audience} alone`,
      );
    return {
      principal: `${issuer.name}:${payload.sub}`,
      expiresAtMs: Math.min(
        Math.floor((payload.exp! + CLOCK_TOLERANCE_SECONDS) * 1000),
        Number.MAX_SAFE_INTEGER,
      ),
    };
  }

  /** The token only picks among the configured issuers. No address is ever taken from it. */
  #issuerOf(token: string): Issuer {
    let claimed: unknown;
    try {
      claimed = decodeJwt(token).iss;
    } catch {
      throw unauthenticated('the OIDC token is not a JWT');
    }
    if (typeof claimed !== 'string') throw unauthenticated('the OIDC token names no issuer');
    const issuer = this.deps.policy().issuers.find((one) => one.issuer === claimed);
    if (!issuer)
      throw unauthenticated(`the issuer ${shown(claimed)} is not in the --principals file`);
    return issuer;
  }
}

function faultOf(error: unknown, { name, audience }: Issuer): string {
  if (error instanceof errors.JWTExpired) return 'has expired';
  if (error instanceof errors.JWTClaimValidationFailed && error.claim === 'aud')
    return `is not for the audience ${audience}`;
  if (
    error instanceof errors.JWKSNoMatchingKey ||
    error instanceof errors.JWSSignatureVerificationFailed
  )
    return `was not signed by the issuer ${name}`;
  return `is not good: ${messageOf(error).slice(0, 200)}`;
}
