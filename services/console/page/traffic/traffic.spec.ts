import { KqmlReader } from '@entente/kqml';
import { describe, expect, it } from 'vitest';
import { describeOmissions, toKqml, toMermaid } from './export.js';
import { compileFilter, linesOf, select } from './filter.js';
import { Lanes } from './lanes.js';
import { outcomeOf } from './line.js';
import { perSecond } from './rates.js';
import { answered, asked, fed, gap, said, START_MS } from '../../test/traffic.mjs';
import { Timeline } from './timeline.js';

const filterOf = (fields) => compileFilter({ agent: '', conversation: '', pattern: '', ...fields });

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

  it('can be had as it was, whatever has come since', () => {
    const timeline = fed([asked(0, 'ann', 'bob', 'q1'), said(5, 'cy', 'dee')]);
    const { lastKey } = timeline;
    fed([answered(5, 'bob', 'ann', 'q1'), said(9, 'cy', 'dee')], [], timeline);
    const outcomes = ({ items }) => items.map((line) => outcomeOf(line, START_MS + 7));

    expect(outcomes(timeline.asOf(START_MS + 7, lastKey))).toEqual(['waiting', undefined]);
    expect(timeline.asOf(START_MS + 7, 'one that has gone').items).toHaveLength(3);
    expect(outcomes(timeline)[0]).toBe('answered');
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
    expect(toMermaid(items, () => 'unanswered', START_MS)).toContain('request (no reply)');
    expect(toMermaid(items, () => undefined, START_MS)).not.toContain('no reply');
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
    expect(
      toMermaid(timeline.items, (line) => outcomeOf(line, START_MS), START_MS).split('\n'),
    ).toEqual([
      'sequenceDiagram',
      '  participant a1 as end',
      '  participant a2 as a-#62;#62;b#58; c',
      '  a1->>a2: request #60;img#62;#59; #37;#37;#123;init#58; 1#125;#37;#37; #35;1 #96;#36;#36;#96;',
      '  Note over a1: 2,000 messages left out',
      '  a2-->>a1: reply (1.5 s)',
      '  a1-xa1: tell (no subscribers)',
      '',
    ]);
  });
});
