// A space has one quota of stored bytes for all of its services. The log's owner keeps the sum.
import { checkAmount, denied, type TransportHandlers } from '@entente/contracts';
import type { Committer } from '../log/committer.js';
import type { Routes } from '../routing/routes.js';
import type { Capacity } from '../sending/capacity.js';

export function reportStorageHandler(
  committer: Committer<Routes>,
  capacity: Capacity,
): TransportHandlers['reportStorage'] {
  return async ({ bytes, wantedBytes, mailBytes }, { service: name }) => {
    if (!name) throw denied('only a platform service may make this call');
    const needed = checkAmount('bytes', bytes) + checkAmount('wanted_bytes', wantedBytes);
    const withMail = needed + checkAmount('mail_bytes', mailBytes);
    // The count may still have mail in it that has been read since.
    if (!capacity.fitsQuota(withMail - capacity.reportedBy(name))) await capacity.measureMail(true);
    return committer.run((commit) => {
      const before = capacity.reportedBy(name);
      const otherBytes = capacity.storedBytes - before;
      const hasRoom = capacity.fitsQuota(withMail - before);
      const after = hasRoom ? needed : bytes;
      if (after !== before) commit.setRoute({ kind: 'storage', name, bytes: after });
      return { hasRoom, otherBytes };
    });
  };
}
