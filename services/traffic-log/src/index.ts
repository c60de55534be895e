// Writes every accepted message to a file, for --traffic-log. It reads copies from a mailbox of its
// own, as any subscriber does, so a slow disk holds up no mail.
import { join } from 'node:path';
import { text, type Start } from '@entente/runtime';
import { TrafficLog } from './traffic-log.js';

export const settings = {
  trafficLog: {
    type: text('folder'),
    default: '',
    help: 'write every accepted message, with its time, sender and receivers, to a new file here',
  },
};

export const start: Start<typeof settings, 'transport'> = (context, given, host) => {
  const { space } = context;
  if (!given.trafficLog) return Promise.resolve(undefined);
  // With the id, a later space of the same name is not handed this one's log.
  const folder = space
    ? join(given.trafficLog, 'spaces', `${space.name}-${space.id}`)
    : given.trafficLog;
  const options = { folder, isAlone: !host.isReplica };
  return Promise.resolve(new TrafficLog(context, host.peers.transport, options));
};
