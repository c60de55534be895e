import {
  decodeProtectedHeader,
  errors,
  jwtVerify,
  SignJWT,
  type JWTHeaderParameters,
  type JWTPayload,
} from 'jose';
import type { KeyPair, PublicKey } from './keys.js';

/** Each kind has its own `typ`, so that none can be passed off as another. */
const TYPES = {
  credential: 'entente-credential+jwt',
  delegation: 'entente-delegation+jwt',
  proof: 'entente-proof+jwt',
  'key proof': 'entente-key+jwt',
  'signed request': 'entente-request+jwt',
};

export type TokenKind = keyof typeof TYPES;

export function sign(
  kind: TokenKind,
  claims: JWTPayload,
  key: KeyPair,
  header: Partial<JWTHeaderParameters> = {},
): Promise<string> {
  return new SignJWT(claims)
    .setProtectedHeader({ ...header, alg: 'EdDSA', typ: TYPES[kind] })
    .sign(key.privateKey);
}

export function headerOf(kind: TokenKind, token: string): Partial<JWTHeaderParameters> {
  try {
    return decodeProtectedHeader(token);
  } catch {
    throw new TrustError('MALFORMED', `the ${kind} is ${token ? 'not a JWT' : 'missing'}`);
  }
}

export async function verify<Claims>(
  kind: TokenKind,
  token: string,
  key: PublicKey,
  nowMs: number,
): Promise<Claims> {
  try {
    const { payload } = await jwtVerify(token, key, {
      algorithms: ['EdDSA'],
      typ: TYPES[kind],
      currentDate: new Date(nowMs),
    });
    return payload as Claims;
  } catch (error) {
    if (error instanceof errors.JWTExpired)
      throw new TrustError('EXPIRED', `the ${kind} has expired`);
    if (error instanceof errors.JWSSignatureVerificationFailed)
      throw new TrustError('BAD_SIGNATURE', `the signature on the ${kind} is wrong`);
    throw new TrustError(
      'MALFORMED',
      `the ${kind} is ${token ? 'malformed, or of another kind' : 'missing'}`,
    );
  }
}

export function toSeconds(timeMs: number): number {
  return Math.floor(timeMs / 1000);
}

/** Each is a `Verdict` of the naming service, without its prefix. */
export type TrustFailure =
  | 'MALFORMED'
  | 'UNKNOWN_KEY'
  | 'BAD_SIGNATURE'
  | 'EXPIRED'
  | 'ENDED'
  | 'BROKEN_CHAIN'
  | 'REPLAYED'
  | 'OTHER_SPACE';

/** Why a credential, delegation or proof is not good. The message never quotes the token. */
export class TrustError extends Error {
  override readonly name = 'TrustError';

  constructor(
    readonly reason: TrustFailure,
    message: string,
  ) {
    super(message);
  }
}
