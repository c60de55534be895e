import { KqmlReader } from '@entente/kqml';
import { describe, expect, it } from 'vitest';
import { describeOmissions, toKqml, toMermaid } from './export.js';
import { compileFilter, linesOf, select } from './filter.js';
import { Lanes } from './lanes.js';
import { Timeline, outcomeOf } from './timeline.js';
import { perSecond } from './rates.js';

const START_MS = 1_800_000_000_000;
let ids = 0;

function said(afterMs, from, receiver, fields = {}) {
  const { performative = 'tell' } = fields;
  return {
    ...{ id: String(++ids), atMs: START_MS + afterMs, performative, from, sender: from, receiver },
    ...{ to: receiver ? [receiver] : [], receiverCount: receiver ? 1 : 0, summary: '' },
    ...{ replyWith: '', inReplyTo: '', replyByMs: 0, conversationId: '' },
    kqml: `(${performative} :content ${fields.summary ?? 'x'})`,
    origin: { trust: 'asserted', dialect: '' },
    ...fields,
  };
}
const asked = (afterMs, from, to, replyWith, fields = {}) =>
  said(afterMs, from, to, { performative: 'request', replyWith, ...fields });
const answered = (afterMs, from, to, inReplyTo, fields = {}) =>
  said(afterMs, from, to, { performative: 'reply', inReplyTo, ...fields });
const gap = (count, fromMs, toMs) => ({ count, fromMs: START_MS + fromMs, atMs: START_MS + toMs });

function fed(messages, gaps = [], timeline = new Timeline()) {
  timeline.add({ messages, gaps, isLive: true, nowMs: START_MS });
  return timeline;
}
const outcomes = (timeline, afterMs) =>
  linesOf(timeline.items).map((line) => outcomeOf(line, START_MS + afterMs));
const filterOf = (fields) => compileFilter({ agent: '', conversation: '', pattern: '', ...fields });

describe('replies', () => {
  it('are tied to the request of the agent that they go to, whatever the case', () => {
    const [anns, bobs] = [asked(0, 'ann', 'cy', 'q1'), asked(1, 'bob', 'cy', 'q1')];
    const timeline = fed([
      anns,
      bobs,
      answered(9, 'cy', 'ANN', 'Q1'),
      answered(9, 'cy', 'dee', 'q1'),
    ]);

    expect(linesOf(timeline.items).map(({ request }) => request)).toEqual([
      undefined,
      undefined,
      anns,
      undefined,
    ]);
    expect(outcomes(timeline, 10)).toEqual(['answered', 'waiting', undefined, undefined]);
  });

  it('go by the label alone if they name no receiver', () => {
    const request = asked(0, 'ann', 'bob', 'q1');
    expect(fed([request, answered(5, 'bob', '', 'q1')]).items[1].request).toBe(request);
  });

  it('are missing after reply-by, or else after 30 s, or at once if nobody was reached', () => {
    const timeline = fed([
      asked(0, 'ann', 'bob', 'q1', { replyByMs: START_MS + 500 }),
      asked(0, 'ann', 'bob', 'q2'),
      asked(0, 'ann', '', 'q3'),
    ]);
    expect(outcomes(timeline, 500)).toEqual(['waiting', 'waiting', 'unanswered']);
    expect(outcomes(timeline, 501)).toEqual(['unanswered', 'waiting', 'unanswered']);
    expect(outcomes(timeline, 30_001)).toEqual(['unanswered', 'unanswered', 'unanswered']);
  });

  it('are not called missing if they may have been left out', () => {
    const late = asked(0, 'ann', 'bob', 'q0', { replyByMs: START_MS + 5 });
    const timeline = fed(
      [late, asked(1, 'ann', 'bob', 'q1'), asked(30, 'ann', 'bob', 'q2')],
      [gap(7, 10, 20)],
    );
    expect(outcomes(timeline, 60_000)).toEqual(['unanswered', 'unknown', 'unanswered']);
  });

  it("are not expected for an agreement's own label", () => {
    const agreement = answered(0, 'bob', 'ann', 'q1', { performative: 'agree', replyWith: 'r1' });
    expect(outcomes(fed([agreement]), 60_000)).toEqual([undefined]);
  });
});

describe('the timeline', () => {
  it('keeps the latest messages, each once', () => {
    const messages = [0, 1, 2, 3].map((n) => asked(n, 'ann', 'bob', `q${n}`));
    const timeline = fed(messages.slice(2), [], fed(messages.slice(0, 3), [], new Timeline(3)));

    expect(linesOf(timeline.items).map(({ message }) => message)).toEqual(messages.slice(1));
    expect(timeline.find(messages[0].id)).toBeUndefined();
  });

  it('marks a break only if the history does not reach back to what it had', () => {
    const [first, second, third] = [0, 1, 2].map((n) => said(n, 'ann', 'bob'));
    const timeline = fed([first]);
    expect(timeline.resume()).toBe(first.atMs);
    fed([first, second], [], timeline).resume();
    fed([third], [], timeline);

    expect(timeline.items.map(({ kind }) => kind)).toEqual([
      'message',
      'message',
      'gap',
      'message',
    ]);
  });

  it('counts what was left out in the rate, spread over the time that it took', () => {
    const { rates } = fed([said(0, 'ann', 'bob'), said(1, 'ann', 'bob')], [gap(7998, 1, 3999)]);
    const buckets = rates.latest(4000, START_MS + 5000);

    expect(perSecond(buckets)).toEqual({ all: 2000, leftOut: 1999.5 });
    expect(buckets.map(({ leftOut }) => leftOut)).toEqual([3998, 4000]);
  });
});

describe('a filter', () => {
  const timeline = fed(
    [
      asked(0, 'ann', '', 'q1', { to: ['scale'], summary: '(weigh plum)', conversationId: 'c1' }),
      said(2, 'cy', 'dee'),
      answered(4, 'scale', 'ann', 'q1'),
    ],
    [gap(5, 0, 1), gap(6, 2, 3)],
  );

  it.each([
    { agent: 'SCALE' },
    { conversation: 'C1' },
    { pattern: '(request &key :content (weigh . *))' },
  ])('by %o keeps a request with its reply, and joins the gaps', (fields) => {
    const shown = select(timeline.items, filterOf(fields));
    expect(shown.map((item) => item.count ?? item.message.performative)).toEqual([
      'request',
      11,
      'reply',
    ]);
  });

  it('says what is wrong with a pattern, and ignores it', () => {
    const filter = filterOf({ pattern: '(request' });
    expect(filter.patternError).toMatch(/line 1/);
    expect(select(timeline.items, filter)).toEqual(timeline.items);
  });
});

describe('lanes', () => {
  it('keep their order, and are shared by made-up names and by the overflow', () => {
    const before = new Lanes(fed([said(0, 'ann', 'bob')]).items);
    const crowd = Array.from({ length: 30 }, (_, n) => said(1, `anon-${n}`, `agent-${n}`));
    const lanes = new Lanes(fed([said(0, 'BOB', 'ann'), ...crowd]).items, before);

    expect(
      ['ann', 'bob', 'anon-3', 'anon-9', 'agent-29'].map((name) => lanes.indexOf(name)),
    ).toEqual([0, 1, 2, 2, 23]);
    expect(lanes.all.at(-1).label).toBe('others');
  });
});

describe('exports', () => {
  it('read back as the same KQML messages', () => {
    const messages = [said(0, 'a', 'b', { summary: '"x\n(tell)"' }), said(1, 'b', 'a')];
    const read = new KqmlReader().push(Buffer.from(toKqml(fed(messages, [gap(3, 0, 1)]).items)));
    expect([...read].map(String)).toEqual(messages.map(({ kqml }) => kqml));
  });

  it('come with word of what they lack', () => {
    const [whole, cut] = [said(0, 'a', 'b'), said(5, 'a', 'b', { fullLength: 70_000 })];
    expect(describeOmissions(fed([whole]).items)).toBe('');
    expect(describeOmissions(fed([whole, cut], [gap(3, 0, 1), gap(4, 6, 7)]).items)).toBe(
      '1 message cut short, 7 messages left out',
    );
  });

  it('call a request unanswered only if the diagram does', () => {
    const { items } = fed([asked(0, 'ann', 'bob', 'q1')]);
    expect(toMermaid(items, () => 'unanswered')).toContain('request (no reply)');
    expect(toMermaid(items, () => undefined)).not.toContain('no reply');
  });

  it("let nothing of an agent's be read as Mermaid or as markup", () => {
    const summary = '<img>;\n%%{init: 1}%% #1 `$$`';
    const timeline = fed(
      [
        asked(0, 'end', 'a->>b: c', 'q', { summary }),
        answered(1500, 'a->>b: c', 'end', 'q'),
        said(1600, 'end', ''),
      ],
      [gap(2000, 1, 2)],
    );
    expect(toMermaid(timeline.items, (line) => outcomeOf(line, START_MS)).split('\n')).toEqual([
      'sequenceDiagram',
      '  participant a1 as end',
      '  participant a2 as a-#62;#62;b#58; c',
      '  a1->>a2: request #60;img#62;#59; #37;#37;#123;init#58; 1#125;#37;#37; #35;1 #96;#36;#36;#96;',
      '  Note over a1: 2,000 messages left out',
      '  a2-->>a1: reply (1.5 s)',
      '  a1-xa1: tell (reached nobody)',
      '',
    ]);
  });
});
