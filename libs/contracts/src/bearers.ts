/** The metadata key, and the HTTP header, that carries a bearer token. */
export const AUTHORIZATION_HEADER = 'authorization';

/** Lets a secret scanner know an API key, and keeps it from starting with a dash like a flag. */
export const API_KEY_PREFIX = 'entente_key_';

/** The token in an `authorization` header, or empty if that is absent or of another scheme. */
export function bearerIn(header: string | undefined): string {
  return /^\s*Bearer\s+(\S+)\s*$/i.exec(header ?? '')?.[1] ?? '';
}

/** The part of an API key that is no secret. Undefined for any other text. */
export function apiKeyIdIn(token: string): string | undefined {
  return new RegExp(`^${API_KEY_PREFIX}([\\da-f]{16})_`).exec(token)?.[1];
}
