import { expect, it } from 'vitest';
import { brokenPromises, check } from './checker.js';

const send = (key, at, more = {}) => ({
  key,
  channel: 'stream',
  inboxes: ['ada'],
  conversation: '',
  text: `text of ${key}`,
  at,
  outcome: 'acknowledged',
  answeredAt: 50,
  messageId: key,
  mayDie: false,
  ...more,
});
const sight = (key, position, at, more = {}) => ({
  inbox: 'ada',
  reader: 'first',
  readerSince: 0,
  position,
  key,
  text: `text of ${key}`,
  messageId: key,
  acceptedAtMs: 1000,
  isRejected: false,
  isSigned: true,
  at,
  ...more,
});

const outcomes = () => [
  { id: 1, label: 'just in time', state: 'fulfilled' },
  { id: 2, label: 'late', state: 'violated' },
];

/** Holds all that the promises allow: a repeat, an expiry, a rejection, a lost send, and a pool. */
function soundHistory() {
  return {
    sends: [
      send('a', 1),
      send('b', 2),
      send('group', 3, { inboxes: ['ada', 'bob'], outcome: 'unknown', answeredAt: undefined }),
      send('expired', 4, { mayDie: true }),
      send('rejected', 5, { mayDie: true }),
      send('unanswered', 6, { outcome: 'unknown', answeredAt: undefined }),
      send('refused', 7, { outcome: 'refused' }),
      send('forbidden', 8, { inboxes: ['bob'], isForbidden: true }),
      send('later', 60, { channel: 'other', answeredAt: 61 }),
      ...['x1', 'y1', 'x2'].map((key, n) =>
        send(key, 10 + n, { inboxes: ['pool'], conversation: key[0] }),
      ),
    ],
    deliveries: [
      sight('a', 1, 100),
      sight('b', 2, 101),
      sight('b', 2, 111, { reader: 'second', readerSince: 110 }),
      sight('group', 3, 112),
      sight('group', 1, 113, { inbox: 'bob' }),
      sight('rejected', 5, 114, { isRejected: true }),
      sight('later', 6, 115),
      sight('y1', 2, 120, { inbox: 'pool' }),
      sight('x1', 1, 121, { inbox: 'pool' }),
      sight('x2', 3, 122, { inbox: 'pool' }),
    ],
    acknowledgements: [{ inbox: 'ada', position: 1, at: 105 }],
    deadLetters: [
      { inbox: 'ada', key: 'expired' },
      { inbox: 'ada', key: 'rejected' },
      { inbox: 'bob', key: 'forbidden', messageId: 'f', isDenied: true },
    ],
    denials: [{ inbox: 'bob', messageId: 'f' }],
    protectedInboxes: ['bob'],
    casaNumbers: [1, 2, 5],
    debts: [
      { label: 'just in time', dueAtMs: 100, answeredAtMs: 100 },
      { label: 'late', dueAtMs: 100, answeredAtMs: 101 },
    ],
    faults: [],
    outcomes: outcomes(),
    watchedOutcomes: [...outcomes(), outcomes()[1]],
    notices: ['late'],
    jobs: [
      {
        key: 'order',
        sendingSteps: ['charge'],
        endings: [1, 2].map(() => ({ identity: 'task 1 completed', result: 'order' })),
      },
    ],
    jobMail: [1, 2].map(() => ({ job: 'order', step: 'charge', messageId: 'c' })),
    stepOutcomes: [1, 2].map(() => ({ job: 'order', step: 'charge', value: 'paid' })),
    doorCalls: [
      {
        key: 'call',
        answer: 'yes',
        taskIds: ['7', '7'],
        requestIds: ['r', 'r'],
        outcome: 'COMPLETED yes',
        posts: [
          'task SUBMITTED',
          'INPUT_REQUIRED call',
          'WORKING',
          'artifact yes',
          'artifact yes',
          'COMPLETED',
        ],
      },
    ],
    linkAsks: [
      { key: 'ask', messageIds: ['m', 'm'], reply: 'ask 2' },
      { key: 'next', messageIds: ['n'], reply: 'next 1' },
    ],
    sharedInboxes: ['pool'],
    changes: [
      { name: 'entry', version: 1, versionRead: 1 },
      { name: 'entry', version: 3 },
    ],
    watches: [[1, 2, 3].map((n) => ({ cursor: n, name: 'entry', version: n }))],
  };
}

const drop = (list, isUnwanted) =>
  list.splice(0, list.length, ...list.filter((one) => !isUnwanted(one)));
const find = (list, key) => list.find((one) => one.key === key);

const FAULTS = [
  [
    'forbidden mail let in',
    '9: nothing gets round the proxy',
    (h) => (find(h.sends, 'group').isForbidden = true),
  ],
  [
    'mail that was not signed',
    '9: nothing gets round the proxy',
    (h) => (h.deliveries[4].isSigned = false),
  ],
  [
    'a denial left out of the audit',
    '9: each denial has its cause, and one line in the audit',
    (h) => h.denials.pop(),
  ],
  [
    'a denial with no cause',
    '9: each denial has its cause, and one line in the audit',
    (h) => Object.assign(find(h.sends, 'forbidden'), { isForbidden: false, mayDie: true }),
  ],
  ['a number given out twice', "9: CASA's counter only rises", (h) => h.casaNumbers.push(5)],
  [
    'a lost message',
    '1: nothing acknowledged is lost',
    (h) => drop(h.deliveries, ({ key }) => key === 'a'),
  ],
  [
    'an expiry with no dead letter',
    '1: nothing acknowledged is lost',
    (h) => drop(h.deadLetters, ({ key }) => key === 'expired'),
  ],
  [
    'a dead letter with no cause',
    '1: nothing acknowledged is lost',
    (h) => (find(h.sends, 'expired').mayDie = false),
  ],
  [
    'a position given out twice',
    '1: nothing is shown that is not stored',
    (h) => h.deliveries.push(sight('unanswered', 6, 130)),
  ],
  [
    'a message from nowhere',
    '1: nothing is invented',
    (h) => h.deliveries.push(sight('ghost', 9, 130)),
  ],
  [
    "another's mail",
    '1: nothing is invented',
    (h) => h.deliveries.push(sight('later', 2, 130, { inbox: 'bob' })),
  ],
  [
    'a refused message that arrives',
    '1: nothing is invented',
    (h) => (find(h.sends, 'a').outcome = 'refused'),
  ],
  ['changed content', '1: nothing is invented', (h) => (find(h.deliveries, 'a').text = 'other')],
  ['a changed id', '1: nothing is invented', (h) => (find(h.deliveries, 'a').messageId = 'other')],
  [
    'a stream out of order',
    '2: messages are accepted in the order sent',
    (h) => (find(h.sends, 'a').at = 2.5),
  ],
  [
    'a send that overtakes a receipt',
    '2: messages are accepted in the order sent',
    (h) => Object.assign(find(h.sends, 'later'), { at: -2, answeredAt: -1 }),
  ],
  [
    'deliveries out of order',
    '2: mail is delivered in the order accepted',
    (h) => (find(h.deliveries, 'a').at = 102),
  ],
  [
    'a conversation out of order',
    '2: mail is delivered in the order accepted',
    (h) => (find(h.deliveries, 'x2').at = 119),
  ],
  [
    'time going back',
    '2: mail is delivered in the order accepted',
    (h) => (find(h.deliveries, 'later').acceptedAtMs = 999),
  ],
  [
    'a second copy',
    '3: a retried send makes no second copy',
    (h) => h.deliveries.push(sight('later', 7, 130)),
  ],
  [
    'a lost acknowledgement',
    '3: acknowledged mail does not come again',
    (h) => h.deliveries.push(sight('a', 1, 130, { readerSince: 110 })),
  ],
  [
    'half a group',
    '4: all receivers get a message, or none',
    (h) => drop(h.deliveries, ({ inbox }) => inbox === 'bob'),
  ],
  [
    'a rejection that vanishes',
    '5: rejected mail becomes one dead letter',
    (h) => drop(h.deadLetters, ({ key }) => key === 'rejected'),
  ],
  [
    'a double dead letter',
    '5: rejected mail becomes one dead letter',
    (h) => h.deadLetters.push(h.deadLetters[0]),
  ],
  ['a gap in a watch', '6: a watch is ordered and has no gaps', (h) => h.watches[0].splice(1, 1)],
  ['a watch out of order', '6: a watch is ordered and has no gaps', (h) => h.watches[0].reverse()],
  ['a lost change', '6: every watcher sees every change', (h) => h.watches[0].pop()],
  ['a stale read', '6: a write is visible to the next read', (h) => (h.changes[1].versionRead = 2)],
  [
    'an outcome that changed',
    '7: a commitment has one outcome',
    (h) => (h.watchedOutcomes[0].state = 'violated'),
  ],
  [
    'a commitment made twice',
    '7: a commitment has one outcome',
    (h) => h.outcomes.push({ ...h.outcomes[0], id: 3 }),
  ],
  [
    'a commitment that never ends',
    '7: a commitment has one outcome',
    (h) => h.debts.push({ label: 'open', dueAtMs: 100 }),
  ],
  [
    'a timely reply called late',
    '7: the times of acceptance decide it',
    (h) => (h.debts[1].answeredAtMs = 99),
  ],
  [
    'a late reply called timely',
    '7: the times of acceptance decide it',
    (h) => (h.debts[0].answeredAtMs = 101),
  ],
  [
    'an outage pleaded with no fault',
    '7: the times of acceptance decide it',
    (h) => {
      for (const outcome of [...h.outcomes, ...h.watchedOutcomes].filter(({ id }) => id === 2))
        Object.assign(outcome, { state: 'cancelled', reason: 'the platform was away' });
      h.notices = [];
    },
  ],
  ['a lost notice', '7: a violation is told of once', (h) => h.notices.pop()],
  ['a double notice', '7: a violation is told of once', (h) => h.notices.push('late')],
  [
    'a job that never ends',
    '10: a job ends once, with its result',
    (h) => (h.jobs[0].endings = []),
  ],
  [
    'a second task for one key',
    '10: a job ends once, with its result',
    (h) => (h.jobs[0].endings[1].identity = 'task 2 completed'),
  ],
  [
    'a job that a fault has failed',
    '10: a job ends once, with its result',
    (h) => (h.jobs[0].endings = [{ identity: 'task 1 failed', result: '(error)' }]),
  ],
  [
    'a double charge',
    '10: each send and ask of a job is accepted once',
    (h) => (h.jobMail[1].messageId = 'd'),
  ],
  ['a lost charge', '10: each send and ask of a job is accepted once', (h) => (h.jobMail = [])],
  [
    'a step that was run again',
    '10: a finished step has one outcome',
    (h) => (h.stepOutcomes[1].value = 'paid again'),
  ],
  [
    'a second task for a message',
    '11: a message at the door runs once',
    (h) => h.doorCalls[0].taskIds.push('8'),
  ],
  [
    'a second request for a message',
    '11: a message at the door runs once',
    (h) => h.doorCalls[0].requestIds.push('s'),
  ],
  [
    'a call that never ends',
    '11: a message at the door runs once',
    (h) => delete h.doorCalls[0].outcome,
  ],
  [
    'a lost post',
    '11: a webhook gets every event in order',
    (h) => h.doorCalls[0].posts.splice(1, 1),
  ],
  [
    'posts out of turn',
    '11: a webhook gets every event in order',
    (h) => h.doorCalls[0].posts.reverse(),
  ],
  [
    'a repeat under another messageId',
    '11: a linked agent is asked under one id, and its reply comes back',
    (h) => h.linkAsks[0].messageIds.push('o'),
  ],
  [
    'two asks under one messageId',
    '11: a linked agent is asked under one id, and its reply comes back',
    (h) => (h.linkAsks[1].messageIds = ['m']),
  ],
  [
    'the reply to another ask',
    '11: a linked agent is asked under one id, and its reply comes back',
    (h) => (h.linkAsks[0].reply = 'next 1'),
  ],
  [
    'an ask that is never answered',
    '11: a linked agent is asked under one id, and its reply comes back',
    (h) => delete h.linkAsks[0].reply,
  ],
];

it('passes a history with only what the promises allow', () => {
  expect(brokenPromises(soundHistory())).toEqual({});
});

it.each(FAULTS)('fails %s, under "%s" alone', (_, promise, spoil) => {
  const history = soundHistory();
  spoil(history);
  expect(Object.keys(brokenPromises(history))).toEqual([promise]);
});

it('has been shown to fail for every promise', () => {
  expect(new Set(FAULTS.map(([, promise]) => promise))).toEqual(
    new Set(Object.keys(check(soundHistory()))),
  );
});
