import { describe, expect, it } from 'vitest';
import { hasEnded, isRecurring, unchanged } from './commitment.js';
import type { Commitment, EventName, Terms, Transition } from './commitment.js';
import { flagsOf, MASKS, meetsMask } from './flags.js';
import { mailOf, recorded } from '../../test/model.js';
import {
  amend,
  answer,
  blocks,
  create,
  DEFER,
  designate,
  DROP,
  execute,
  extend,
  failureEnvelope,
  fire,
  RAISED,
} from './transitions.js';
import {
  advance,
  awaitedPatterns,
  awaitedSerials,
  follow,
  nextEventAtMs,
  observe,
} from './triggers.js';

interface Config {
  startEvent: boolean;
  performEvent: string;
  shared: boolean;
  action: boolean;
}
type Result = [state: string, returned: unknown, notified: boolean];

const TERMS: Terms = { debtor: 'ann', creditor: 'bob', performative: 'perform', action: 'run' };
const STATUSES = { ok: 0, warn: 1, defer: DEFER, drop: DROP, fail: -1, throw: 'raised' } as const;
const DESIGNATIONS = {
  designateStarted: 'started',
  designateFulfilled: 'fulfilled',
  designateCanceled: 'cancelled',
} as const;

const made = (terms: Partial<Terms> = {}, serial = 1) =>
  create({ ...TERMS, ...terms }, serial, 1000).commitment;

function configured({ startEvent, performEvent, shared, action }: Config) {
  const event = { kind: 'message', pattern: '(tell . *)' } as const;
  const start = startEvent ? event : undefined;
  const perform =
    performEvent === 'none' ? undefined : { ...event, recurs: performEvent === 'recurring' };
  return made({
    shared,
    action: action ? 'run' : undefined,
    events: { start, perform, stop: event, violation: event },
  });
}

function apply(commitment: Commitment, input: string): Transition {
  const status = STATUSES[input.replace('execute:', '') as keyof typeof STATUSES];
  if (status !== undefined) return execute(commitment, status, 2000);
  const state = DESIGNATIONS[input as keyof typeof DESIGNATIONS];
  return state ? designate(commitment, state, 2000) : fire(commitment, input as EventName, 2000);
}

function nameOf({ state, occurred = [] }: Commitment) {
  const early = (['perform', 'stop'] as const).filter((event) => occurred.includes(event));
  return state === 'created' ? [state, ...early].join('+') : state;
}

/** The state that a step leads to here, where CASA's would leave an action unrun. */
function insteadOf(state: string, before: Commitment, input: string) {
  if (hasEnded(before)) return undefined;
  if (!isRecurring(before)) {
    const isSpent = before.action && before.occurred?.includes('perform');
    return /^(execute:defer|designateStarted)$/.test(input) && isSpent
      ? 'perform-action'
      : undefined;
  }
  const endsAtOneRun = state === 'fulfilled' && /^execute:(ok|warn)$/.test(input);
  if (!endsAtOneRun || before.state === 'ready-fulfilled') return undefined;
  return before.state === 'perform-action' ? 'started' : before.state;
}

/**
 * Checks one step against CASA's, but for an action in a final state, which here does nothing, and
 * for `insteadOf`. It goes on from CASA's state.
 */
function step(
  before: Commitment,
  input: string,
  [state, returned, notified]: Result,
  name = nameOf,
) {
  const change = apply(before, input);
  const where = `${input} in ${nameOf(before)}`;
  const instead = insteadOf(state, before, input);
  if (instead) expect(change.commitment.state, where).toBe(instead);
  else expect(name(change.commitment), where).toBe(state);
  if (hasEnded(before)) expect(change, where).toEqual(unchanged(before));
  else expect(change.releasedWith, where).toBe(notified ? returned : undefined);
  if (input.startsWith('designate')) expect(change.happenings.length > 0, where).toBe(returned);
  else if (input.startsWith('execute') && !hasEnded(before))
    expect(change.happenings[0]!.detail, where).toBe(`status ${returned as number}`);
  return instead ? ({ ...change.commitment, state } as Commitment) : change.commitment;
}

describe("CASA's recordings", () => {
  type Table = {
    config: Config;
    initial: string;
    transitions: Record<string, Record<string, Result>>;
  };
  it.each(recorded<Table[]>('tables'))('table $config', ({ config, initial, transitions }) => {
    const first = configured(config);
    expect(first.state).toBe(initial);
    // Every value that can be reached is tried, since two in one state may remember different events.
    const reached = new Map([[JSON.stringify(first), first]]);
    for (const commitment of reached.values()) {
      for (const [input, result] of Object.entries(transitions[nameOf(commitment)]!)) {
        const next = step(commitment, input, result);
        reached.set(JSON.stringify(next), next);
      }
    }
    expect(new Set([...reached.values()].map(nameOf))).toEqual(new Set(Object.keys(transitions)));
  });

  type Trace = { config: Config; initial: string; steps: [string, ...Result][] };
  it.each(recorded<Trace[]>('traces'))('trace %#', ({ config, initial, steps }) => {
    let commitment = configured(config);
    expect(commitment.state).toBe(initial);
    for (const [input, ...result] of steps)
      commitment = step(commitment, input, result, ({ state }) => state);
  });

  type Row = {
    flags: string[];
    outstanding: boolean;
    obligated: boolean;
    executableIfHasAction: boolean;
  };
  it.each(Object.entries(recorded<Record<string, Row>>('states')))('flags of %s', (state, row) => {
    const commitment = { ...made(), state } as Commitment;
    expect(flagsOf(commitment).sort()).toEqual(
      [...row.flags, 'shared', 'has-action', 'obligated'].sort(),
    );
    expect(meetsMask(commitment, MASKS.all)).toBe(true);
    expect(meetsMask(commitment, MASKS.outstanding)).toBe(row.outstanding);
    expect(meetsMask(commitment, MASKS.obligated)).toBe(row.obligated);
    expect(meetsMask(commitment, MASKS.executable)).toBe(row.executableIfHasAction);
    expect(meetsMask({ ...commitment, action: undefined }, MASKS.executable)).toBe(false);
  });

  type Dependant = {
    guard: string;
    dependantBefore: string;
    dependantAfter: string;
    guardAfter: string;
    guardStatusSeen: number | null;
  };
  it.each(recorded<Dependant[]>('dependants'))('a dependant after $guard', (row) => {
    if (row.guard === 'noGuard') return expect(made().state).toBe(row.dependantAfter);
    const dependant = made({ events: { perform: { kind: 'guard', serial: 1 } } }, 2);
    const guard = apply(made(), row.guard);
    const after = follow(dependant, guard, 2000).commitment;

    expect(dependant.state).toBe(row.dependantBefore);
    expect(guard.commitment.state).toBe(row.guardAfter);
    expect(after.guardStatus ?? null).toBe(row.guardStatusSeen);
    // CASA leaves it waiting for ever.
    const isStranded = hasEnded(guard.commitment) && row.guardStatusSeen === null;
    expect(after.state).toBe(isStranded ? 'cancelled' : row.dependantAfter);
  });
});

describe('deadlines', () => {
  const DEBT = { ...TERMS, action: undefined };
  const owed = (terms: Partial<Terms> = {}) => made({ ...DEBT, ...terms });

  it('is 60 s only when none is given', () => {
    expect(owed().dueAtMs).toBe(61_000);
    expect(owed({ dueAtMs: 500_000 }).dueAtMs).toBe(500_000);
    expect(owed({ events: { violation: { kind: 'time', atMs: 90_000 } } }).dueAtMs).toBe(90_000);
    expect(create(DEBT, 1, 1000, 5).commitment.dueAtMs).toBe(1005);
  });

  it('counts the default from work that is set for later', () => {
    expect(owed({ events: { start: { kind: 'time', atMs: 900_000 } } }).dueAtMs).toBe(960_000);
  });

  it('passes only after its last moment, and is dated then however late it is judged', () => {
    expect(advance(owed(), 61_000).happenings).toEqual([]);
    expect(advance(owed(), 999_999).commitment).toMatchObject({
      state: 'violated',
      endedAtMs: 61_000,
    });
  });

  it('never ends a persistent or recurring commitment', () => {
    const recurring = owed({
      events: { perform: { kind: 'message', pattern: '(tell . *)', recurs: true } },
    });
    const madePersistent = amend(owed(), { persistent: true }, 2000).commitment;
    for (const commitment of [owed({ persistent: true, dueAtMs: 5 }), madePersistent, recurring])
      expect(nextEventAtMs(commitment)).toBeUndefined();
    expect(amend(madePersistent, { persistent: false }, 5000).commitment.dueAtMs).toBe(65_000);
  });

  it('can be put off, but not brought forward', () => {
    expect(nextEventAtMs(extend(owed(), 70_000, 2000).commitment)).toBe(70_000);
    expect(extend(owed(), 50_000, 2000).happenings).toEqual([]);
  });

  it('records the first late answer, and the outcome stands', () => {
    const late = answer(advance(owed(), 70_000).commitment, 'fulfilled', 70_000).commitment;
    expect(late).toMatchObject({ state: 'violated', endedAtMs: 61_000, lateAtMs: 70_000 });
    expect(answer(late, 'fulfilled', 80_000).happenings).toEqual([]);
  });
});

describe('events', () => {
  it('fires those that are overdue in the order of their times', () => {
    const at = (atMs: number) => ({ kind: 'time', atMs }) as const;
    const commitment = made({
      events: { start: at(3000), perform: at(2000), stop: at(4000) },
      dueAtMs: 5000,
    });
    expect(
      advance(commitment, 9000).happenings.map(({ kind, atMs, state }) => [kind, atMs, state]),
    ).toEqual([
      ['perform', 2000, 'created'],
      ['start', 3000, 'perform-action'],
      ['stop', 4000, 'ready-fulfilled'],
      ['violation', 5000, 'violated'],
    ]);
  });

  it('recurs at an interval, without making up for missed ticks', () => {
    const ticking = made({ events: { perform: { kind: 'interval', atMs: 1100, everyMs: 100 } } });
    const ready = advance(ticking, 1e9);
    expect(ready.happenings).toEqual([{ kind: 'perform', atMs: 1100, state: 'perform-action' }]);
    expect(nextEventAtMs(ready.commitment)).toBeUndefined();
    expect(nextEventAtMs(execute(ready.commitment, 0, 1450).commitment)).toBe(1500);
    expect(nextEventAtMs(execute(ready.commitment, 0, 1100).commitment)).toBe(1200);
  });

  it('remembers one tick from before its start', () => {
    const events = {
      start: { kind: 'time', atMs: 9000 },
      perform: { kind: 'interval', atMs: 1100, everyMs: 1 },
    } as const;
    expect(advance(made({ events }), 9001).happenings.map(({ state }) => state)).toEqual([
      'created',
      'perform-action',
    ]);
  });

  it("matches a pattern against the debtor's own mail only", () => {
    const pattern = '(tell &key :content (go . *))';
    const waiting = made({ events: { perform: { kind: 'message', pattern } } });
    const after = (text: string) => observe(waiting, mailOf(text, 2000)).commitment;

    expect(awaitedPatterns(waiting)).toEqual([pattern]);
    expect(after('(tell :sender bob :receiver cy :content (go))').state).toBe('started');
    expect(after('(tell :sender bob :receiver ann :content (stay))').state).toBe('started');
    expect(after('(tell :sender bob :receiver ANN :content (go))').state).toBe('perform-action');
    expect(awaitedPatterns(after('(tell :sender ann :content (go))'))).toEqual([]);
  });

  it("follows another's outcome, and is cancelled once that cannot come", () => {
    const penalty = made(
      { events: { start: { kind: 'outcome', serial: 1, state: 'violated' } } },
      2,
    );
    expect(awaitedSerials(penalty)).toEqual([1]);
    expect(follow(penalty, unchanged(made()), 2000).happenings).toEqual([]);
    expect(follow(penalty, fire(made(), 'violation', 2000), 2000).commitment.state).toBe(
      'perform-action',
    );
    expect(follow(penalty, designate(made(), 'fulfilled', 2000), 2000).commitment).toMatchObject({
      state: 'cancelled',
      reason: 'commitment 1 is fulfilled',
    });
  });

  it('releases a recurring dependant each time that its guard acts', () => {
    const dependant = made({ events: { perform: { kind: 'guard', serial: 1, recurs: true } } }, 2);
    const ran = execute(
      follow(dependant, execute(made(), 1, 2000), 2000).commitment,
      0,
      2001,
    ).commitment;
    expect(follow(ran, execute(made(), 2, 3000), 3000).commitment).toMatchObject({
      state: 'perform-action',
      guardStatus: 2,
    });
  });
});

it('lets an outstanding commitment block an equal one, but not an ended one', () => {
  expect(blocks(made(), { ...TERMS, debtor: 'ANN', priority: 1, action: undefined })).toBe(true);
  expect(blocks(made(), { ...TERMS, action: 'walk' })).toBe(false);
  expect(blocks(designate(made(), 'fulfilled', 2000).commitment, TERMS)).toBe(false);
});

it('has a failure sent for work that fails', () => {
  const { commitment, happenings } = execute(made({ label: 'q1' }), -3, 2000, 'no stock');
  expect(happenings).toMatchObject([{ kind: 'failed', state: 'cancelled' }]);
  expect(failureEnvelope(commitment)).toMatchObject({
    performative: 'failure',
    sender: 'ann',
    receiver: 'bob',
    inReplyTo: 'q1',
    parameters: [
      { name: 'comment', value: { text: 'its action failed with status -3: no stock' } },
    ],
  });
  expect(execute(made(), 'raised', 2000).happenings[0]!.detail).toBe(`status ${RAISED}`);
});
