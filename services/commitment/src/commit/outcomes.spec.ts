import { expect, it } from 'vitest';
import { DEADLINE_PASSED } from '../model/index.js';
import { newProgress } from '../rules/progress.js';
import { excuseFor } from './outcomes.js';

it.each([
  ['a question from before the last failure', 'request', 9900, true],
  ['a question that the transport accepted after it', 'request', 10_100, false],
  ['a promise made by a call before the return was noticed', undefined, 10_100, true],
])(
  'says whether an outage that was noticed late excuses %s',
  (_, policy, createdAtMs, isExcused) => {
    const head = { partitions: [newProgress()], outageSeenMs: 10_000, outageEndedMs: 10_800 };
    const commitment = {
      debtor: 'bob',
      policy,
      createdAtMs,
      endedAtMs: 11_100,
      reason: DEADLINE_PASSED,
    };

    const excuse = excuseFor({ head, cutOff: new Set() }, { home: 0, commitment }, commitment);

    expect(excuse).toBe(isExcused ? 'its deadline passed while the platform was away' : undefined);
  },
);
