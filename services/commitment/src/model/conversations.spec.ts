import { PLATFORM_ORIGIN } from '@entente/contracts';
import { beforeEach, describe, expect, it } from 'vitest';
import { faultsOf } from './check-rules.js';
import { loadRules } from './conversations.js';
import { Hierarchy } from './hierarchy.js';
import { keysOf } from './keys.js';
import { STANDARD_RULES } from './standard-rules.js';
import { Ledger, recorded } from '../../test/model.js';
import { create } from './transitions.js';

const rules = await loadRules();
let ledger: Ledger;
beforeEach(() => void (ledger = new Ledger(rules)));

const ASK = '(request :sender ann :receiver bob :reply-with q1)';
const REPLY = '(reply :sender bob :receiver ann :in-reply-to q1)';
const states = () => ledger.all.map(({ state }) => state);

it('has standard rules that pass the checks on a file', () => {
  expect(faultsOf(STANDARD_RULES, STANDARD_RULES)).toEqual([]);
});

it.each(Object.entries(recorded<Record<string, string[]>>('ancestors')))(
  "has CASA's ancestors of %s",
  (type, ancestors) => {
    expect(new Hierarchy(STANDARD_RULES.types).ancestorsOf(type).sort()).toEqual(ancestors.sort());
  },
);

describe("CASA's recorded conversations give the commitments in its client's store", () => {
  interface Conversation {
    name: string;
    messages: { sender: string; performative: string; act: string | null }[];
    commitments: {
      store: string;
      debtor: string;
      creditor: string;
      performative: string;
      act: string;
      state: string;
      persistent: boolean;
    }[];
  }
  const EXCEPTIONS: Record<string, string[]> = {
    // The platform cannot know which acts an agent handles, so every request is owed a reply.
    'request no conversation handles': ['server owes client reply request|chat_message fulfilled'],
  };

  describe.each(['cite the message before', 'cite nothing'])('when answers %s', (manner) => {
    it.each(recorded<Conversation[]>('conversations'))(
      '$name',
      ({ name, messages, commitments }) => {
        messages.forEach(({ sender, performative, act }, index) => {
          const receiver = sender === 'client' ? 'server' : 'client';
          const cited = messages.findLastIndex(
            (earlier, at) => at < index && earlier.sender === receiver,
          );
          const citation = cited >= 0 && manner !== 'cite nothing' ? `:in-reply-to m${cited}` : '';
          ledger.read(
            `(${performative} :sender ${sender} :receiver ${receiver} :act "${act ?? ''}" :conversation-id c :reply-with m${index} ${citation})`,
          );
        });
        const expected = commitments.filter(({ store }) => store === 'client');
        const lines = expected.map(
          (one) => `${one.debtor} owes ${one.creditor} ${one.performative} ${one.act} ${one.state}`,
        );

        expect(ledger.lines).toEqual(EXCEPTIONS[name] ?? lines);
        expect(ledger.all.filter(({ persistent }) => persistent).map(({ act }) => act)).toEqual(
          expected.filter(({ persistent }) => persistent).map(({ act }) => act),
        );
      },
    );
  });
});

describe('plain KQML', () => {
  it.each(['request', 'achieve', 'ask-one', 'ASK-ALL', 'ask-if', 'ask-about'])(
    '%s is owed one reply',
    (verb) => {
      ledger.read(`(${verb} :sender ann :receiver bob :reply-with q1 :conversation-id c)`);
      expect(ledger.lines).toEqual([`bob owes ann reply ${verb.toLowerCase()} perform-action`]);
      expect(Object.keys(keysOf(ledger.all[0]!))).toEqual(['label']);
    },
  );

  it.each(['reply', 'tell', 'sorry', 'error', 'untell'])(
    '%s answers by label alone, in any case',
    (verb) => {
      ledger.read('(request :sender ann :receiver bob :reply-with q1 :conversation-id c)');
      ledger.read(`(${verb} :sender BOB :receiver Ann :in-reply-to Q1)`);
      expect(states()).toEqual(['fulfilled']);
      expect(keysOf(ledger.all[0]!)).toEqual({});
    },
  );

  it.each([
    '(request :sender ann :receiver bob :conversation-id c)',
    '(request :sender ann :receiver bob :reply-with NIL)',
    '(request :receiver bob :reply-with q1)',
    '(subscribe :sender ann :receiver bob :reply-with q1 :conversation-id c)',
    '(agree :sender ann :receiver bob :act "propose|run" :conversation-id c)',
    '(accept-proposal :sender ann :receiver bob :in-reply-to b1 :reply-with a1)',
  ])('%s creates nothing', (text) => expect(ledger.read(text).all).toEqual([]));

  it.each([
    '(tell :sender ann :receiver bob :content (hi))',
    '(tell :sender ann :receiver bob :reply-with t1 :conversation-id c)',
    '(request :sender ann :receiver bob :content (go))',
    '(subscribe :sender ann :receiver bob :reply-with s1)',
  ])('%s is not even copied', (text) => expect(ledger.isCopied(text)).toBe(false));

  it("keeps two askers' equal labels apart", () => {
    ledger.read(ASK).read('(request :sender cy :receiver bob :reply-with q1)').read(REPLY);
    expect(states()).toEqual(['fulfilled', 'perform-action']);
  });

  it('takes a repeated request as one while it is open, and as new once it has ended', () => {
    expect(ledger.read(ASK).read(ASK).all).toHaveLength(1);
    ledger.read(REPLY).read(ASK);
    expect(states()).toEqual(['fulfilled', 'perform-action']);
  });

  it('gives the answer to a reused label to the open question', () => {
    ledger.read(ASK).nowMs += 70_000;
    ledger.read(ASK).read(REPLY);
    expect(ledger.all.map(({ state, lateAtMs }) => [state, lateAtMs])).toEqual([
      ['violated', undefined],
      ['fulfilled', undefined],
    ]);
  });

  it.each([
    [0, 'fulfilled'],
    [1, 'violated'],
  ])('judges a reply %i ms after reply-by as %s', (afterMs, state) => {
    const dueAtMs = ledger.nowMs + 500;
    ledger.read(
      `(request :sender ann :receiver bob :reply-with q1 :reply-by ${dueAtMs} :priority 3)`,
    );
    ledger.nowMs = dueAtMs + afterMs;
    expect(ledger.read(REPLY).all).toMatchObject([{ state, dueAtMs, priority: 3 }]);
    expect(ledger.all[0]!.lateAtMs).toBe(afterMs ? ledger.nowMs : undefined);
  });

  it.each([
    ['(eos :sender bob :receiver ann :in-reply-to s1)', 'fulfilled'],
    ['(sorry :sender bob :receiver ann :in-reply-to s1)', 'fulfilled'],
    ['(discard :sender ann :receiver bob :in-reply-to s1)', 'cancelled'],
    ['(tell :sender bob :receiver ann :in-reply-to s1)', 'perform-action'],
  ])('after %s, a stream is %s', (text, state) => {
    ledger.read('(stream-all :sender ann :receiver bob :reply-with s1)').read(text);
    expect(ledger.lines).toEqual([`bob owes ann eos stream-all ${state}`]);
  });

  it.each(['', ':receiver crew', ':receiver *'])(
    'owes a request with "%s" to whoever answers first',
    (to) => {
      ledger.read(`(request :sender ann ${to} :reply-with q1)`);
      ledger.read('(error :sender facilitator :receiver ann :in-reply-to q1)', PLATFORM_ORIGIN);
      expect(ledger.all).toMatchObject([{ debtor: '', obligated: false, state: 'perform-action' }]);
      ledger.read(REPLY).read('(reply :sender cy :receiver ann :in-reply-to q1)');
      expect(ledger.lines).toEqual(['bob owes ann reply request fulfilled']);
    },
  );
});

describe('a question to nobody in particular', () => {
  const OPEN = '(ask-one :sender ann :reply-with q1)';

  it('is not held against whoever answers it late', () => {
    ledger.read(OPEN).nowMs += 70_000;
    expect(ledger.read(REPLY).all).toMatchObject([
      { debtor: '', state: 'violated', lateAtMs: ledger.nowMs },
    ]);
  });

  it.each([
    ['tell', 'facilitator owes ann reply ask-one fulfilled'],
    ['sorry', 'anyone owes ann reply ask-one cancelled'],
  ])("is ended by the platform's %s", (verb, line) => {
    ledger
      .read(OPEN)
      .read(`(${verb} :sender facilitator :receiver ann :in-reply-to q1)`, PLATFORM_ORIGIN);
    expect(ledger.lines).toEqual([line]);
  });
});

describe('who may end a commitment', () => {
  const verified = (nameId: string) => ({
    trust: 'TRUST_VERIFIED' as const,
    verified: { nameId, principal: 'p', trustLevel: 0, delegates: [] },
  });

  it('is not a third party, whatever sender it claims', () => {
    ledger.read(ASK).read(REPLY, { agent: 'cy' });
    ledger.read('(cancel :sender ann :receiver bob :in-reply-to q1)', { agent: 'cy' });
    ledger.read('(error :sender facilitator :receiver ann :in-reply-to q1)');
    ledger.read('(reply :sender bob :receiver cy :in-reply-to q1)');
    expect(states()).toEqual(['perform-action']);
  });

  it('is only the verified holder of a verified name', () => {
    ledger.verifiedIds.set('bob', 'id-1');
    ledger.read(ASK, verified('id-0')).read(REPLY).read(REPLY, verified('id-2'));
    ledger.read('(cancel :sender ann :receiver bob :in-reply-to q1)');
    expect(states()).toEqual(['perform-action']);
    expect(ledger.read(REPLY, verified('id-1')).all).toMatchObject([
      { state: 'fulfilled', debtorId: 'id-1', creditorId: 'id-0' },
    ]);
  });

  it('is the platform, which cancels what it could not deliver and keeps its own debts', () => {
    ledger.read(ASK).read('(ask-one :sender ann :receiver facilitator :reply-with q2)');
    for (const label of ['q1', 'q2'])
      ledger.read(
        `(error :sender facilitator :receiver ann :in-reply-to ${label})`,
        PLATFORM_ORIGIN,
      );
    expect(ledger.all).toMatchObject([
      { state: 'cancelled', reason: 'undeliverable: the platform sent error' },
      { state: 'fulfilled' },
    ]);
  });

  it('is the debtor, by a message in the conversation of one that a call made', () => {
    const terms = {
      debtor: 'bob',
      creditor: 'ann',
      performative: 'inform',
      act: 'ship',
      conversationId: 'c',
    };
    ledger.all.push(create(terms, 1, ledger.nowMs).commitment);
    ledger.read('(inform :sender bob :receiver ann :conversation-id c :act pack)');
    expect(states()).toEqual(['perform-action']);
    ledger.read('(notify :sender bob :receiver ann :conversation-id C :act "ship|fast")');
    expect(states()).toEqual(['fulfilled']);
  });
});

describe('what the CASA gateway leaves of a conversation', () => {
  const casa = { dialect: 'casa' };

  it.each(['request', 'query-if', 'query-ref'])('is a %s and a plain reply', (verb) => {
    ledger
      .read(`(${verb} :sender ann :receiver bob :act run :reply-with q1 :conversation-id c)`, casa)
      .read(REPLY);
    expect(states()).toEqual(['fulfilled']);
  });

  it('is a subscription that needs no agreement and outlasts its updates', () => {
    ledger.read(
      '(subscribe :sender ann :receiver bob :act news :reply-with s1 :conversation-id c)',
      casa,
    );
    ledger.nowMs += 1e9;
    ledger.read('(inform-ref :sender bob :receiver ann :act news :in-reply-to s1)');
    expect(ledger.lines).toEqual(['bob owes ann inform-ref news perform-action']);
    ledger.read(
      '(cancel :sender ann :receiver bob :act "subscribe|news" :conversation-id c)',
      casa,
    );
    expect(states()).toEqual(['cancelled']);
  });
});

it('leaves the time that the asker allowed to an agent that agrees early', () => {
  const dueAtMs = ledger.nowMs + 3_600_000;
  ledger.read(`(request :sender ann :receiver bob :reply-with q1 :reply-by ${dueAtMs})`);
  ledger.read('(agree :sender bob :receiver ann :in-reply-to q1)').read(REPLY);
  expect(ledger.all[1]).toMatchObject({ act: 'discharge|perform', dueAtMs, state: 'fulfilled' });
});

describe('contract net', () => {
  const AWARD =
    '(accept-proposal :sender ann :receiver bob :in-reply-to b1 :reply-with a1 :conversation-id c)';
  beforeEach(() => {
    ledger.read('(cfp :sender ann :receiver crew :reply-with c1 :conversation-id c)');
    for (const bidder of ['bob', 'cy'])
      ledger.read(
        `(propose :sender ${bidder} :receiver ann :in-reply-to c1 :reply-with b1 :conversation-id c)`,
      );
  });

  it.each([
    ['inform', 'fulfilled'],
    ['reply', 'fulfilled'],
    ['failure', 'cancelled'],
    ['query-if', 'perform-action'],
  ])("owes each bid a verdict, and after %s the winner's work is %s", (verb, state) => {
    ledger.read(AWARD).read('(reject-proposal :sender ann :receiver cy :in-reply-to b1)');
    ledger.read(`(${verb} :sender bob :receiver ann :in-reply-to a1)`);
    expect(ledger.lines).toEqual([
      'bob owes ann reply cfp fulfilled',
      'ann owes bob reply propose fulfilled',
      'ann owes cy reply propose fulfilled',
      `bob owes ann perform ${state}`,
    ]);
  });

  it('does not hold a bidder to a bid that has lapsed', () => {
    ledger.nowMs += 70_000;
    expect(ledger.read(AWARD).all).toHaveLength(3);
  });
});
