import { openConnection, type Clients } from '@entente/client';
import { pages, pause, retrying } from '@entente/contracts';
import type { History } from './history.js';
import type { Random } from './random.js';
import type { Scene } from './senders.js';

/** A sole reader and a pool. */
export const PROTECTED = ['bob', 'pool'];

const CASA_KEY = Buffer.from('the key of the fault run');
const CALL_TIMEOUT_MS = 90_000;
/** Fewer than the proxy keeps keys, so that no mail can outwait its own. */
const MAX_ROTATIONS = 5;

export async function protectAgents({ proxy }: Clients): Promise<void> {
  for (const name of PROTECTED) await proxy.protectAgent({ name, casaKey: CASA_KEY });
}

/** Has frames signed as a gateway does, and changes a key now and then. */
export async function signAndRotate(
  { history, finishing }: Scene,
  server: string,
  space: string | undefined,
  random: Random,
): Promise<void> {
  const { proxy, close } = openConnection(server, { service: 'gateway', space });
  const frames = [{ performative: 'inform', act: '', sender: 'someone' }];
  try {
    for (let rotations = 0; !finishing.aborted; await pause(random.between(0, 200))) {
      const name = random.pick(PROTECTED);
      const { signatures } = await retrying(AbortSignal.timeout(CALL_TIMEOUT_MS), () =>
        proxy.signCasaFrames({ name, frames }),
      );
      history.casaNumbers.push(parseInt(signatures[0]!));
      if (!random.oneIn(40) || rotations++ >= MAX_ROTATIONS) continue;
      // Either outcome will do, and one that is cut off halfway is the most telling.
      await proxy.rotateSigningKey({ name }).catch(() => {});
    }
  } finally {
    close();
  }
}

export async function collectDenials(history: History, { proxy }: Clients): Promise<void> {
  const listed = pages((pageToken) =>
    retrying(AbortSignal.timeout(CALL_TIMEOUT_MS), () =>
      proxy.listDenials({ pageToken, pageSize: 1000 }),
    ),
  );
  for await (const { denials } of listed)
    for (const { agent, messageId } of denials) history.denials.push({ inbox: agent, messageId });
}
