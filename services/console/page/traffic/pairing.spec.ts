import { describe, expect, it } from 'vitest';
import { answered, asked, DEADLINE_MS, died, fed, gap } from '../../test/traffic.mjs';
import { replayed, said, START_MS } from '../../test/traffic.mjs';
import { linesOf } from './filter.js';
import { outcomeOf } from './line.js';
import { marksOf } from './marks.js';

const LATER_MS = 2 * DEADLINE_MS;
const by = (afterMs) => ({ replyByMs: START_MS + afterMs });

/** For each row, what the diagram says beside it. */
function marks(messages, afterMs = LATER_MS, gaps = []) {
  const nowMs = START_MS + afterMs;
  return linesOf(fed(messages, gaps).items).map((line) =>
    marksOf(line, outcomeOf(line, nowMs), nowMs)
      .map(([tone, text]) => `${tone} ${text}`)
      .join('; '),
  );
}

describe('a reply', () => {
  it('answers the question that its asker put to its sender, whatever the case', () => {
    const questions = [
      asked(0, 'ann', 'slow', 'q'),
      asked(1, 'ann', 'mute', 'q'),
      asked(2, 'bob', 'slow', 'q'),
    ];
    expect(marks([...questions, answered(9, 'SLOW', 'ANN', 'Q')])).toEqual([
      '',
      'bad no reply',
      'bad no reply',
      'good 9 ms',
    ]);
  });

  it.each([
    ['a third party', answered(5, 'cy', 'ann', 'q')],
    ["one under the debtor's name", answered(5, 'cy', 'ann', 'q', { sender: 'bob' })],
    ['one to nobody', answered(5, 'bob', '', 'q')],
  ])('from %s answers nothing', (_, reply) => {
    const [question, other] = fed([asked(0, 'ann', 'bob', 'q'), reply]).items;
    expect([outcomeOf(question, START_MS + LATER_MS), other.request]).toEqual([
      'unanswered',
      undefined,
    ]);
  });

  it.each([
    ['another name of its connection', {}, { origin: { aliases: ['bob'] } }],
    ['any member of a group', { addressing: 'group' }, {}],
  ])('counts from %s', (_, question, reply) => {
    const messages = [asked(0, 'ann', 'bob', 'q', question), answered(5, 'cy', 'ann', 'q', reply)];
    expect(marks(messages)).toEqual(['', 'good 5 ms']);
  });

  it('counts for both when the question was passed on', () => {
    const passed = asked(1, 'bob', 'cy', 'q', { sender: 'ann' });
    const messages = [asked(0, 'ann', 'bob', 'q'), passed, answered(5, 'cy', 'ann', 'q')];
    expect(marks(messages)).toEqual(['', '', 'good 5 ms']);
  });

  it('answers a question and its retry, unless the first was overdue by then', () => {
    const [retry, reply] = [asked(20, 'ann', 'bob', 'q'), answered(30, 'bob', 'ann', 'q')];
    expect(marks([asked(0, 'ann', 'bob', 'q'), retry, reply])).toEqual(['', '', 'good 30 ms']);
    expect(marks([asked(0, 'ann', 'bob', 'q', by(10)), retry, reply])).toEqual([
      'bad no reply',
      '',
      'good 10 ms',
    ]);
  });

  it.each([
    [{}, 11, ['bad answered late', 'bad late, 11 ms']],
    [{ performative: 'error' }, 5, ['', 'bad 5 ms']],
    [{ performative: 'SORRY' }, 5, ['', 'bad 5 ms']],
    [{ performative: 'agree', replyWith: 'r' }, 5, ['', 'plain 5 ms']],
  ])('is green only if it is good and in time: %o after %i ms', (fields, afterMs, expected) => {
    const reply = answered(afterMs, 'bob', 'ann', 'q', fields);
    expect(marks([asked(0, 'ann', 'bob', 'q', by(10)), reply])).toEqual(expected);
  });
});

it('calls the result of agreed work late only after the time that the agreement earns', () => {
  const agreed = [
    asked(0, 'ann', 'bob', 'q', by(10)),
    answered(5, 'bob', 'ann', 'q', { performative: 'agree' }),
  ];
  const resultAfter = (ms) => marks([...agreed, answered(ms, 'bob', 'ann', 'q')])[2];
  expect([DEADLINE_MS + 5, DEADLINE_MS + 6].map(resultAfter)).toEqual([
    'good 60 s',
    'bad late, 60 s',
  ]);
});

it.each([
  ['perform-action', 0, 0, 'working'],
  ['violated', 20, 0, 'unfinished'],
  ['violated', 20, 25, 'finished-late'],
  ['violated', 20, 40, 'unfinished'],
  ['fulfilled', 20, 0, 'answered'],
  ['fulfilled', 40, 0, 'working'],
])(
  'takes agreed work that is %s at %i, answered at %i, as %s at 30',
  (state, end, late, outcome) => {
    const agreement = answered(5, 'bob', 'ann', 'q', { performative: 'agree' });
    const [, line] = fed([asked(0, 'ann', 'bob', 'q'), agreement]).items;
    const [endedAtMs, answeredLateAtMs] = [end, late].map((ms) => ms && START_MS + ms);
    const verdict = { state, endedAtMs, answeredLateAtMs, isWork: true };
    expect(outcomeOf(line, START_MS + 30, verdict)).toBe(outcome);
  },
);

describe('a question', () => {
  it('has no reply after its reply-by, or else the default, or at once if it reached nobody', () => {
    const { items } = fed([
      asked(0, 'ann', 'bob', 'q1', by(500)),
      asked(0, 'ann', 'bob', 'q2', by(-1)),
      asked(0, 'ann', 'bob', 'q3', { hasNoDeadline: true }),
      asked(0, 'ann', '', 'q4'),
    ]);
    const at = (afterMs) => items.map((line) => outcomeOf(line, START_MS + afterMs)).join(' ');
    expect(at(500)).toBe('waiting waiting waiting unanswered');
    expect(at(DEADLINE_MS)).toBe('unanswered waiting waiting unanswered');
    expect(at(DEADLINE_MS + 1)).toBe('unanswered unanswered waiting unanswered');
  });

  it('is not called unanswered if its reply may have been left out', () => {
    const messages = [
      asked(0, 'ann', 'bob', 'q0', by(5)),
      asked(1, 'ann', 'bob', 'q1'),
      asked(30, 'ann', 'bob', 'q2'),
    ];
    expect(marks(messages, LATER_MS, [gap(7, 10, 20)])).toEqual([
      'bad no reply',
      '',
      'bad no reply',
    ]);
  });

  it.each([
    answered(5, 'ann', 'bob', 'q', { performative: 'discard' }),
    answered(5, 'facilitator', 'ann', 'q', {
      performative: 'error',
      origin: { trust: 'platform' },
    }),
  ])('is called off by a $performative from $from', (ending) => {
    expect(marks([asked(0, 'ann', 'bob', 'q'), ending])[0]).toBe('plain cancelled');
  });
});

describe('a dead letter', () => {
  it('marks its own arrow, and its replay has another, which may die in turn', () => {
    const message = said(0, 'ann', 'bob');
    const death = died(5, message, 'expired');
    expect(marks([message, death, replayed(9, death), died(10, message, 'denied')])).toEqual([
      'bad expired',
      'info replayed; bad denied',
    ]);
  });

  it('that is replayed after its deadline is answered late', () => {
    const question = asked(0, 'ann', 'bob', 'q', by(10));
    const death = died(5, question, 'expired');
    const messages = [question, death, replayed(20, death), answered(30, 'bob', 'ann', 'q')];
    expect(marks(messages)).toEqual([
      'bad expired; bad answered late',
      'info replayed; bad answered late',
      'bad late, 30 ms',
    ]);
  });

  it("says for how many of a group's members it died", () => {
    const message = said(0, 'ann', 'all', { to: ['bob', 'cy'], receiverCount: 2 });
    expect(marks([message, died(1, message, 'mailbox-full', 'cy')])).toEqual([
      'bad mailbox full for 1',
    ]);
  });

  it('has an arrow to itself if it was never accepted, as a reply to an asker who has gone', () => {
    const reply = died(5, answered(5, 'bob', 'ann', 'q'), 'receiver-gone');
    expect(marks([asked(0, 'ann', 'bob', 'q'), reply])).toEqual([
      'plain cancelled',
      'bad receiver gone',
    ]);
  });
});
