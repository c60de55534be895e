import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { loadRules } from './conversations.js';
import { Ledger } from '../../test/model.js';

const folder = mkdtempSync(join(tmpdir(), 'entente-rules-'));
const file = join(folder, 'rules.yaml');
afterAll(() => rmSync(folder, { recursive: true }));

function load(text: string) {
  writeFileSync(file, text);
  return loadRules(file);
}

it('adds types and policies', async () => {
  const ledger = new Ledger(
    await load(`
types:
  ask-price: request
  Order: []
  shipped: inform
  out-of-stock: []
policies:
  - name: order
    when: { performative: order }
    creates: { debtor: receiver, performative: shipped, action: Ship }
  - name: no-stock
    when: { performative: out-of-stock }
    ends: { by: debtor, of: order, as: cancelled }
`),
  );
  ledger.read('(ask-price :sender ann :receiver bob :reply-with q1)');
  for (const id of ['c1', 'c2'])
    ledger.read(`(order :sender ann :receiver bob :conversation-id ${id})`);
  ledger.read('(shipped :sender bob :receiver ann :conversation-id c1)');
  ledger.read('(out-of-stock :sender bob :receiver ann :conversation-id c2)');

  expect(ledger.lines).toEqual([
    'bob owes ann reply ask-price perform-action',
    'bob owes ann shipped fulfilled',
    'bob owes ann shipped cancelled',
  ]);
  expect(ledger.all[1]!.action).toBe('Ship');
});

it('lets a policy exempt messages, or replace a standard one', async () => {
  const ledger = new Ledger(
    await load(`
policies:
  - { name: pings, when: { performative: request, act: ping }, creates: [] }
  - { name: stream, when: { performative: stream-all }, creates: [] }
`),
  );
  ledger.read('(request :sender ann :receiver bob :reply-with q1 :act ping)');
  ledger.read('(stream-all :sender ann :receiver bob :reply-with q2)');
  ledger.read('(request :sender ann :receiver bob :reply-with q3)');
  expect(ledger.all.map(({ label }) => label)).toEqual(['q3']);
});

it("puts the more specific of one message's actions first", async () => {
  const ledger = new Ledger(
    await load(`
policies:
  - name: careful
    when: { performative: request }
    creates:
      - { debtor: receiver, performative: reply, action: answer }
      - { debtor: receiver, performative: agree, action: check }
      - { debtor: receiver, performative: agree, action: double-check }
`),
  );
  ledger.read('(request :sender ann :receiver bob :reply-with q1)');
  expect(ledger.all.map(({ parameters }) => parameters?.['yields-to'])).toEqual([
    '2 3',
    undefined,
    '2',
  ]);
});

it('takes an empty file', async () => {
  expect((await load('')).patterns).toEqual((await loadRules()).patterns);
});

const policy = (rest: string) =>
  `policies:\n  - name: p\n    when: { performative: tell }\n    ${rest}`;

it.each([
  ['types: [', ':1:9: '],
  ['types: *gone', ': Unresolved alias'],
  ['polices: []', ':1:1: Unrecognized key: "polices"'],
  ['types:\n  a: [requets]', ':2:7: types.a[0]: "requets" is not a type'],
  ['types:\n  inform: request', ':2:11: types.inform: "inform" would be its own ancestor'],
  ['types:\n  a: "b *"', ':2:6: types.a[0]: must be a letter'],
  ['policies:\n  - name: p', ':2:5: policies[0].when: '],
  [policy(''), ':2:5: policies[0]: a policy has either "creates" or "ends"'],
  [
    policy('creates: [{ debtor: me, performative: reply }]'),
    ':4:25: policies[0].creates[0].debtor: ',
  ],
  [
    policy('creates: { debtor: sender, performative: reply, act: $x }'),
    ':4:14: policies[0].creates[0].act: $x is not one of',
  ],
  [
    policy('ends: { by: debtor, of: [nope], as: cancelled }'),
    ':4:30: policies[0].ends.of[0]: no policy named "nope"',
  ],
  [
    policy('ends: { by: creditor, as: fulfilled }'),
    ":4:17: policies[0].ends.by: only the debtor's",
  ],
])('names the place of the fault in %j', async (text, fault) => {
  await expect(load(text)).rejects.toThrow(file + fault);
});

it('names a file that cannot be read', async () => {
  await expect(loadRules(join(folder, 'none'))).rejects.toThrow(
    /cannot read the rules file .*none/,
  );
});
