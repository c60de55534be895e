import { connect, facilitated, type Agent } from '@entente/agent';
import { startPlatform } from '@entente/agent/testing';
import { expect, it } from 'vitest';
import { sharedPlatform } from './support.js';

const platform = sharedPlatform({}, undefined, { directory: true });

const CALLS: [string, (agent: Agent, options) => unknown, object][] = [
  [
    'connect',
    (_, options) => connect({ ...platform.deployment.access, ...options }),
    { shared: 'no' },
  ],
  ['send', (agent, options) => agent.send({}, options), { ttlMs: NaN }],
  ['sendToAll', (agent, options) => agent.sendToAll({}, {}, options), { ttlMs: '5' }],
  ['ask', (agent, options) => agent.ask({}, options), { signal: new AbortController() }],
  ['stream', (agent, options) => agent.stream({}, options), { paced: 1 }],
  ['monitor', (agent, options) => agent.monitor({}, options), { timeoutMs: NaN }],
  ['publish', (agent, options) => agent.publish('news', options), { topic: 5 }],
  ['callForProposals', (agent, options) => agent.callForProposals({}, options), { biddingMs: NaN }],
  ['close', (agent, options) => agent.close(options), { graceMs: NaN }],
  ['delegate', (agent, options) => agent.delegate(options), { depth: 0.5 }],
  ['list', ({ state }, options) => state.list(options), { prefix: 1 }],
  ['getStream', ({ state }, options) => state.getStream('a', options).next(), { position: 1.5 }],
  ['putStream', ({ state }, options) => state.putStream('a', [], options), { append: 'no' }],
  ['search', ({ directory }, options) => directory.search({}, options), { localOnly: 'no' }],
  ['watch', ({ directory }, options) => directory.watch({}, options).next(), { cursor: NaN }],
  ['startPlatform', (_, options) => startPlatform(options), { args: '--secure' }],
];

it.each(CALLS)(
  '%s refuses an option that it lacks, and a wrong value',
  async (name, call, wrong) => {
    const agent = await platform.agent();
    const tried = async (options) => call(agent, options);

    await expect(tried({ retries: 3 })).rejects.toThrow(`${name} has no option "retries"`);
    await expect(tried(wrong)).rejects.toThrow(new RegExp(`${Object.keys(wrong)[0]}"? must be`));
  },
);

it('refuses what would be stored or sent as something else', async () => {
  const agent = await platform.agent('careful');
  const parameters = new Map([['a', 1]]);

  await expect(agent.ask({}, 5000)).rejects.toThrow('ask takes its options as { timeoutMs');
  await expect(agent.publish({ all: new Set() })).rejects.toThrow('content.all: this Set');
  await expect(agent.state.put('a', '\ud83d')).rejects.toThrow('lone surrogate');
  await expect(agent.state.setProperty('a', 2n ** 63n)).rejects.toThrow('64 bits');
  await expect(agent.directory.describe({ attributes: parameters })).rejects.toThrow('this Map');
  await expect(agent.directory.search({ attributes: parameters })).rejects.toThrow('this Map');
  expect(() => facilitated('broker-one', { parameters })).toThrow('this Map');
});

it('tells the asker of a reply that JSON would empty, and of a rejection that is no Error', async () => {
  const agent = await platform.agent('careless', { onError() {} });
  agent.on('request', () => ({ items: new Set([1]) }));
  agent.on('ask-one', () => Promise.reject({ code: 'E42', message: 'out of tea' }));
  await agent.start();
  const asker = await platform.agent();

  await expect(asker.ask({ receiver: 'careless' })).rejects.toThrow('content.items: this Set');
  await expect(asker.ask('(ask-one :receiver careless)')).rejects.toThrow('out of tea (E42)');
});
