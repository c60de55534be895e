// A link to another space leads to the platform's own door, whose certificate is often its own work.
import { readFileSync } from 'node:fs';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import type { Door } from '../door.js';

/** For the whole process, since it holds every public authority. */
let known: { ca: Buffer; context: SecureContext } | undefined;

export function trustInOwnDoor(door: Door): (url: URL) => SecureContext | undefined {
  return ({ origin }) => {
    const ca = origin === new URL(door.publicUrl()).origin ? door.ownCa() : undefined;
    if (!ca) return undefined;
    if (!known?.ca.equals(ca)) {
      // A list of authorities replaces Node's, which an Ingress in front of the door may need.
      const extra = process.env.NODE_EXTRA_CA_CERTS;
      const all = [ca, ...rootCertificates, ...(extra ? [readFileSync(extra)] : [])];
      known = { ca, context: createSecureContext({ ca: all }) };
    }
    return known.context;
  };
}
