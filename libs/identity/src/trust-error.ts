/** Each is a `Verdict` of the naming service, without its prefix. */
export type TrustFailure =
  'MALFORMED' | 'UNKNOWN_KEY' | 'BAD_SIGNATURE' | 'EXPIRED' | 'ENDED' | 'BROKEN_CHAIN' | 'REPLAYED';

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
