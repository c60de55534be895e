import { randomUUID } from 'node:crypto';
import { finishesWithin, messageOf, pause } from '@entente/contracts';
import type { Core } from '../core.js';
import { beat, leave } from '../sql/replicas.js';
import { readPartition } from './partition-reader.js';

const HEARTBEAT_MS = 500;
const SILENCE_MS = 2000;

/**
 * Reads this replica's share of the partitions until it stops. The live replicas deal them out in
 * turn. Being wrongly taken for dead is harmless, as is two replicas reading one for a moment.
 */
export async function readShare(core: Core, partitionCount: number): Promise<void> {
  const { database, clock, log, stopping } = core;
  const all = Array.from({ length: partitionCount }, (_, partition) => partition);
  if (database.kind === 'sqlite') {
    await Promise.all(all.map((partition) => readPartition(core, partition, stopping)));
    return;
  }
  const replica = randomUUID();
  const held = new Map<number, { stop: AbortController; stopped: Promise<void> }>();
  const holdOnly = async (share: number[]): Promise<void> => {
    for (const [partition, { stop, stopped }] of held) {
      if (share.includes(partition)) continue;
      held.delete(partition);
      stop.abort();
      await stopped;
    }
    for (const partition of share.filter((one) => !held.has(one))) {
      const stop = new AbortController();
      held.set(partition, { stop, stopped: readPartition(core, partition, stop.signal) });
    }
  };
  while (!stopping.aborted) {
    try {
      const live = await beat(database, replica, clock.now(), SILENCE_MS);
      const share = all.filter((partition) => live[partition % live.length] === replica);
      if (share.length !== held.size || share.some((partition) => !held.has(partition)))
        log.info({ partitions: share }, 'reading these partitions of the traffic');
      await holdOnly(share);
    } catch (error) {
      log.debug({ cause: messageOf(error) }, 'could not share out the partitions');
    }
    await pause(HEARTBEAT_MS, stopping);
  }
  await holdOnly([]);
  await finishesWithin(SILENCE_MS, leave(database, replica));
}
