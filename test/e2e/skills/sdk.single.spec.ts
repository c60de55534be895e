import { parts, reply } from '@entente/agent';
import { describe, expect, expectTypeOf, it } from 'vitest';
import { z } from 'zod';
import { node } from '../../support/programs.js';
import { ENTENTE } from '../../support/replica.js';
import { sharedPlatform } from '../sdk/support.js';

const platform = sharedPlatform();

const QUOTE = {
  name: 'quote',
  description: 'Prices a parcel',
  input: z.object({ parcels: z.array(z.object({ grams: z.number().default(100) })) }),
  output: z.object({ euros: z.number() }),
};
const price = ({ content }) => ({ euros: content.parcels[0].grams / 50, margin: 'secret' });
const plain = (name) => ({ name, description: `Does ${name}` });
const content = { parcels: [{}] };

async function started(name, declare, options = {}) {
  const agent = await platform.agent(name, options);
  declare(agent);
  await agent.start();
  return agent;
}

describe('a skill', () => {
  it('refuses a number that its handler would get rounded', async () => {
    await started('exact', (agent) => agent.skill(QUOTE, price));
    const content = '{"parcels": [{"grams": 9007199254740993}]}';

    await expect((await platform.agent()).ask({ receiver: 'exact', content })).rejects.toThrow(
      'bad input for the skill quote: input.parcels[0].grams: is too long to be exact',
    );
  });

  it('gets what its input schema gives, and answers with what its output schema gives', async () => {
    await started('courier', (agent) =>
      agent.skill(QUOTE, (message) => {
        expectTypeOf(message.content).toEqualTypeOf<{ parcels: { grams: number }[] }>();
        return price(message);
      }),
    );
    const shop = await platform.agent('shop');
    const call = { receiver: 'courier', skill: 'QUOTE', content };

    expect((await shop.ask(call)).content).toEqual({ euros: 2 });
    expect((await (await shop.tasks.start(call)).result()).content).toEqual({ euros: 2 });
  });

  it('refuses bad input by its path, and an unknown name with the known ones', async () => {
    let runs = 0;
    await started('strict', (agent) =>
      agent.skill(QUOTE, () => ({ euros: ++runs })).skill(plain('track'), () => ++runs),
    );
    const shop = await platform.agent();
    const bad = { receiver: 'strict', skill: 'quote', content: { parcels: [{ grams: 'ten' }] } };

    await expect(shop.ask(bad)).rejects.toThrow(/sorry: .*input\.parcels\[0\]\.grams: .*number/);
    await expect(shop.ask({ ...bad, skill: 'fly' })).rejects.toThrow(
      'strict has no skill "fly"; its skills are quote, track',
    );
    await expect(shop.ask({ receiver: 'strict', content })).rejects.toThrow('name one of the');
    await shop.send(bad);
    await expect.poll(() => platform.deadLetters('strict')).toHaveLength(1);
    expect(runs).toBe(0);
  });

  it('fails if its output is bad, in whatever form that comes', async () => {
    const bad = { euros: 'two' };
    const forms = {
      value: () => bad,
      reply: () => reply({ content: bad }),
      parts: () => parts([{ text: 'see' }, { data: bad }]),
      *stream() {
        yield bad;
      },
    };
    await started('sloppy', (agent) => {
      for (const [name, handler] of Object.entries(forms)) agent.skill({ ...QUOTE, name }, handler);
    });
    const shop = await platform.agent();

    for (const skill of Object.keys(forms))
      await expect(shop.ask({ receiver: 'sloppy', skill, content })).rejects.toThrow(
        /error: .*bad output: output\.euros/,
      );
  });

  it('serves plain text that names none, if it is the only one', async () => {
    const input = z.object({ city: z.string(), days: z.number().default(1) });
    await started('weather', (agent) =>
      agent.skill({ ...plain('forecast'), input }, ({ content }) => content),
    );
    const shop = await platform.agent();
    const ask = async (content) => (await shop.ask({ receiver: 'weather', content })).content;

    expect(await ask('Paris')).toEqual({ city: 'Paris', days: 1 });
    expect(await ask('1010')).toEqual({ city: '1010', days: 1 });
    expect(await ask('{"city": "Rome", "days": 2}')).toEqual({ city: 'Rome', days: 2 });
  });

  it('is an ordinary parameter to an agent that declares none', async () => {
    await started('old', (agent) => agent.on('request', ({ parameters }) => parameters.skill));
    const shop = await platform.agent();

    expect((await shop.ask({ receiver: 'old', parameters: { skill: 'x' } })).content).toBe('x');
  });

  it('may be a job that resumes in another worker of a pool, and asks skills itself', async () => {
    await started('pricer', (agent) => agent.skill(QUOTE, price));
    const declare = (agent) =>
      agent.job({ ...QUOTE, name: 'order' }, async ({ content }, job) => {
        await job.askBack('sure', 'Are you sure?');
        return (await job.ask('quote', { receiver: 'pricer', skill: 'quote', content })).content;
      });
    const first = await started('desk', declare, { shared: true });
    const shop = await platform.agent('buyer');

    await expect(shop.ask({ receiver: 'desk', skill: 'order' })).rejects.toThrow('input.parcels');
    const task = await shop.tasks.start({ receiver: 'desk', skill: 'order', content });
    await expect.poll(async () => (await shop.tasks.get(task.id)).state).toBe('input-required');
    await platform
      .agent('desk', { shared: true, description: { type: 'desk' } })
      .then((idle) => idle.directory.registered());
    expect((await shop.directory.get('desk')).skills).toHaveLength(1);
    await started('desk', declare, { shared: true });
    await first.close();
    await task.answer('yes');

    expect((await task.result()).content).toEqual({ euros: 2 });
  });

  it('is called by a schedule and by the command line', async () => {
    const seen = [];
    const clerk = await started('clerk', (agent) =>
      agent.skill({ ...QUOTE, name: 'bill' }, (message) => (seen.push(1), price(message))),
    );
    const run = async (...args) =>
      (await node([ENTENTE, ...args], platform.deployment.env).ended).stdout;
    const message = `(request :receiver clerk :content ${JSON.stringify(JSON.stringify(content))})`;

    await clerk.schedules.set(
      'soon',
      { at: Date.now() + 50 },
      { receiver: 'clerk', skill: 'bill', content },
    );
    const [answer, , found, shown] = await Promise.all([
      run('ask', '--json', '--skill', 'bill', message),
      run('send', '--skill', 'bill', message),
      run('agents', 'search', '--json', 'skill=bill'),
      run('agents', 'show', 'clerk'),
    ]);

    expect(JSON.parse(answer).content).toEqual({ euros: 2 });
    expect(found).toContain('"inputSchema":{');
    expect(shown).toMatch(/skills +bill: Prices a parcel/);
    await expect.poll(() => seen).toHaveLength(3);
  });

  it('needs a JSON Schema, from its schema or beside it', async () => {
    const agent = await platform.agent();
    const input = { '~standard': { version: 1, vendor: 'mine', validate: (value) => ({ value }) } };
    const declare = (fields) => () => agent.skill({ ...plain('mine'), ...fields }, () => {});

    expect(declare({ input })).toThrow('give one as "inputSchema"');
    expect(declare({ output: z.date() })).toThrow('give one as "outputSchema"');
    expect(declare({ input: { type: 'object' } })).toThrow('a Standard Schema');
    expect(declare({ name: 'two words' })).toThrow("a skill's name is");
    declare({ input, inputSchema: { type: 'number' } })();
    await agent.start();

    expect((await agent.directory.get(agent.name)).skills).toMatchObject([
      { inputSchema: { type: 'number' }, outputSchema: undefined },
    ]);
  });
});

describe('the directory', () => {
  it('lists skills while their agent is away, until its next start replaces them', async () => {
    const shop = await platform.agent();
    const finds = async (skill) => (await shop.directory.search({ skill })).map(({ name }) => name);
    const first = await started('van', (agent) => agent.skill({ ...QUOTE, name: 'haul' }, price));
    await first.close();

    expect(await shop.directory.search({ skill: 'HAUL' })).toMatchObject([
      { online: false, skills: [{ name: 'haul', outputSchema: { required: ['euros'] } }] },
    ]);
    const answer = shop.ask({ receiver: 'van', skill: 'hoist' });
    const second = await started('van', (agent) => agent.skill(plain('hoist'), () => 'up'));
    expect((await answer).content).toBe('up');
    expect([await finds('haul'), await finds({ prefix: 'hoi' })]).toEqual([[], ['van']]);

    second.skill(plain('honk'), () => {});
    await expect.poll(() => finds('honk')).toEqual(['van']);
    await second.close();
    await started('van', () => {});
    await expect.poll(() => finds({ present: true })).not.toContain('van');
  });

  it('bounds their number and size', async () => {
    const [many, wordy] = [await platform.agent(), await platform.agent()];
    for (let count = 0; count < 100; count++) many.skill(plain(`s${count}`), () => {});
    wordy.skill({ name: 'talk', description: 'x'.repeat(70_000) }, () => {});

    expect(() => many.skill(plain('more'), () => {})).toThrow('may have 100 skills');
    await expect(wordy.start()).rejects.toThrow('--max-description-size');
  });
});

describe('parts', () => {
  const FILES = [
    { text: 'See these', mediaType: 'text/markdown' },
    { bytes: Buffer.from([0, 255]), filename: 'a.bin' },
    { data: { n: 1 }, metadata: { by: 'me' } },
    { url: 'urn:example:file', mediaType: 'image/png' },
  ];

  it.each(['on', 'job'])('go both ways at each turn of a task that "%s" serves', async (kind) => {
    await started(`echo-${kind}`, (agent) =>
      agent[kind]('request', async (message, { progress, askBack }) => {
        const question = parts(message.parts);
        await progress(question);
        const answer = await (kind === 'job' ? askBack('more', question) : askBack(question));
        return parts(answer.parts.toReversed());
      }),
    );
    const asker = await platform.agent(`asker-${kind}`);
    const task = await asker.tasks.start({ receiver: `echo-${kind}`, content: parts(FILES) });

    const seen = [];
    for await (const { state, message } of task.updates()) {
      if (message) seen.push(message);
      if (state === 'input-required') await task.answer(parts(FILES));
    }

    expect(seen.map((message) => message.parts)).toEqual([
      ...Array(4).fill(FILES),
      FILES.toReversed(),
    ]);
    expect(seen[0].content).toEqual({ n: 1 });
  });

  it('are checked as they are made', () => {
    expect(() => parts([{ text: 'a', url: 'b' }])).toThrow('parts[0] must have exactly one of');
    expect(() => parts([{ text: 'a', fileName: 'b' }])).toThrow('no field "fileName"');
    expect(() => parts([{ data: new Map() }])).toThrow('Map');
  });
});
