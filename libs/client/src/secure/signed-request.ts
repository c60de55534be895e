import type { VerifyRequest } from '@entente/contracts';

/** No JWT has it. It also parts the links of a delegation, which therefore comes last. */
const SEPARATOR = '~';

/** All that `Verify` needs, as one word that fits in any message. */
export function packSignedRequest(parts: VerifyRequest): string {
  const { credential, signedRequest, delegation } = parts;
  return [credential, signedRequest, delegation].filter(Boolean).join(SEPARATOR);
}

export function unpackSignedRequest(packed: string): VerifyRequest {
  const [credential = '', signedRequest = '', ...links] = packed.trim().split(SEPARATOR);
  return { credential, signedRequest, delegation: links.join(SEPARATOR) };
}
