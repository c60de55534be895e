import type { Creation, Policy, RuleBook } from './policy.js';

const QUERY_REPLIES = ['query-if-reply', 'query-ref-reply'];

const CASA_TYPES = {
  action: [],
  performative: ['action'],
  perform: ['action'],
  'request-persistent': ['action'],
  subscribe: ['request-persistent'],
  'request-whenever': ['request-persistent'],
  ack: ['performative'],
  nack: ['ack'],
  inform: ['performative'],
  notify: ['inform'],
  cancel: ['inform'],
  propagate: ['inform'],
  proxy: ['inform'],
  petition: ['inform'],
  propose: ['petition'],
  request: ['petition'],
  'query-if': ['request'],
  'query-ref': ['request'],
  cfp: ['request'],
  discharge: ['request'],
  'request-when': ['request'],
  reply: ['inform'],
  'affirmative-reply': ['reply'],
  agree: ['affirmative-reply'],
  'accept-proposal': ['agree'],
  contract: ['agree'],
  'query-if-reply': ['reply'],
  'query-ref-reply': ['reply'],
  'inform-if': ['query-if-reply'],
  'inform-ref': ['query-ref-reply'],
  'negative-reply': ['reply'],
  disconfirm: ['negative-reply'],
  failure: ['negative-reply', ...QUERY_REPLIES],
  'not-understood': ['negative-reply', ...QUERY_REPLIES],
  refuse: ['negative-reply', ...QUERY_REPLIES],
  'reject-proposal': ['refuse'],
};

const KQML_TYPES = {
  achieve: ['request'],
  'ask-about': ['request'],
  'ask-all': ['request'],
  'ask-if': ['request'],
  'ask-one': ['request'],
  'stream-all': ['request'],
  error: ['negative-reply', ...QUERY_REPLIES],
  sorry: ['negative-reply', ...QUERY_REPLIES],
  discard: ['cancel'],
  unsubscribe: ['cancel'],
  eos: [],
  ready: [],
  tell: [],
};

/** The bulk of most traffic. It counts only when it cites a label, so that the rest is not copied. */
export const LABEL_ONLY_TYPE = 'tell';

/** A message with a label puts its receiver in debt. */
function question(name: string, when: Policy['when'], owed: string): Policy {
  return {
    name,
    when: { ...when, has: ['reply-with', ...(when.has ?? [])] },
    creates: [{ debtor: 'receiver', performative: owed, act: '$performative|$act' }],
  };
}

const RESULT = { performative: 'propose', act: 'discharge|perform|$subject' };
const UPDATES = { performative: 'inform-ref', persistent: true } satisfies Partial<Creation>;
const WORK = ['request-agreed', 'offer-agreed', 'award'];
const SUBSCRIPTIONS = ['subscribe-agreed', 'subscribe-bridged'];

const POLICIES: Policy[] = [
  question('query-if', { performative: ['query-if'] }, 'query-if-reply'),
  question('query-ref', { performative: ['query-ref'] }, 'query-ref-reply'),
  question('stream', { performative: ['stream-all'] }, 'eos'),
  question('cfp', { performative: ['cfp'] }, 'reply'),
  question('request', { performative: ['request'] }, 'reply'),
  question('result', { performative: ['propose'], act: 'discharge' }, 'reply'),
  question('offer', { performative: ['propose'] }, 'reply'),
  // KQML's own subscribe has no act, and is owed nothing until there is something to tell.
  question('subscribe', { performative: ['subscribe'], has: ['act'], legacy: false }, 'reply'),
  {
    // The agreement to a legacy agent's subscription stays in the gateway.
    name: 'subscribe-bridged',
    when: { performative: ['subscribe'], has: ['reply-with', 'act'], legacy: true },
    creates: [{ ...UPDATES, debtor: 'receiver', act: '$act' }],
  },
  {
    name: 'subscribe-agreed',
    when: { performative: ['agree', 'ready'], answers: ['subscribe'] },
    creates: [{ ...UPDATES, debtor: 'sender', act: '$subject' }],
  },
  {
    name: 'award',
    when: { performative: ['accept-proposal'], answers: ['offer'] },
    creates: [{ debtor: 'receiver', performative: 'perform', act: '$subject' }],
  },
  {
    name: 'request-agreed',
    when: { performative: ['agree'], answers: ['request'] },
    creates: [{ ...RESULT, debtor: 'sender' }],
  },
  {
    name: 'offer-agreed',
    when: { performative: ['agree'], answers: ['offer'] },
    creates: [{ ...RESULT, debtor: 'receiver' }],
  },
  {
    name: 'undeliverable',
    when: { performative: ['error', 'sorry'] },
    ends: { by: 'platform', as: 'cancelled' },
  },
  {
    name: 'withdrawn',
    when: { performative: ['cancel'] },
    ends: { by: 'creditor', as: 'cancelled' },
  },
  {
    name: 'given-up',
    when: { performative: ['negative-reply'] },
    ends: { by: 'debtor', of: [...WORK, ...SUBSCRIPTIONS], as: 'cancelled' },
  },
  {
    name: 'stream-refused',
    when: { performative: ['negative-reply'] },
    ends: { by: 'debtor', of: ['stream'], as: 'fulfilled' },
  },
  {
    name: 'plain-result',
    when: { performative: ['inform', 'tell'], except: ['petition', 'agree', 'cancel'] },
    ends: { by: 'debtor', of: [...WORK, 'query-if', 'query-ref'], as: 'fulfilled' },
  },
  {
    name: 'updates-ended',
    when: { performative: ['eos'] },
    ends: { by: 'debtor', of: SUBSCRIPTIONS, as: 'fulfilled' },
  },
];

export const STANDARD_RULES: RuleBook = {
  types: { ...CASA_TYPES, ...KQML_TYPES },
  policies: POLICIES,
};
