import { createPrivateKey, generateKeyPairSync, type KeyObject } from 'node:crypto';
import type { Store } from '@entente/runtime';

/** The key that signs a space's cards. The first replica to need it makes it. */
export async function readCardKey(store: Store): Promise<KeyObject> {
  const read = async (): Promise<string | undefined> =>
    (await store.query<{ pem: string }>('SELECT pem FROM door.card_key'))[0]?.pem;
  const known = await read();
  if (known) return createPrivateKey(known);
  // ES256 is what every JOSE library can check.
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const pem = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  await store.transaction((one) =>
    one.query('INSERT INTO door.card_key VALUES (1, $1) ON CONFLICT DO NOTHING', [pem]),
  );
  return createPrivateKey((await read())!);
}
