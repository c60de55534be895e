import { randomBytes } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { SERVICES } from '@entente/cli';
import { createAuthority, issueCertificate } from '@entente/runtime';
import { wholeServices } from '@entente/runtime/hosting';
import type { Flags } from './replica.js';

/**
 * Writes what an operator gives a secure cluster: a certificate, a secret per holder in `secrets`,
 * and an `admin` folder like that of `entente up`. Returns the flags that all services take.
 */
export async function writeClusterSecrets(folder: string): Promise<Flags> {
  const authority = await createAuthority();
  const { cert, key } = await issueCertificate(authority, ['localhost', '127.0.0.1']);
  const secret = (): string => randomBytes(32).toString('base64url');
  const admin = secret();
  const holders = wholeServices(SERVICES).filter(({ name }) => name !== 'naming');
  const files = {
    'server.pem': cert,
    'server.key': key,
    'admin/ca.pem': authority.cert,
    'admin/secret': admin,
    'admin/metrics-token': secret(),
    'secrets/admin': admin,
    ...Object.fromEntries(holders.map(({ name }) => [`secrets/${name}`, secret()])),
  };
  for (const name of ['admin', 'secrets']) await mkdir(join(folder, name), { mode: 0o700 });
  for (const [name, text] of Object.entries(files))
    await writeFile(join(folder, name), text, { mode: 0o600 });
  return {
    secure: true,
    tlsCert: join(folder, 'server.pem'),
    tlsKey: join(folder, 'server.key'),
    metricsTokenFile: join(folder, 'admin/metrics-token'),
    tlsCa: join(folder, 'admin/ca.pem'),
  };
}
