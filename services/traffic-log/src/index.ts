// Writes every accepted message to a file, for --traffic-log. It reads copies from a mailbox of its
// own, as any subscriber does, so a slow disk holds up no mail.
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
  const options = { folder: given.trafficLog, isAlone: !host.isReplica };
  return Promise.resolve(
    options.folder ? new TrafficLog(context, host.peers.transport, options) : undefined,
  );
};
