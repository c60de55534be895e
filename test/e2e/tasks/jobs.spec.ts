import { setTimeout as delay } from 'node:timers/promises';
import { RefusalError, RejectMessage, RetryMessage } from '@entente/agent';
import { describe, expect, it } from 'vitest';
import { aborted, gate, numbers } from '../sdk/support.js';
import { all, history, tasksPlatform, untilState } from './support.js';

const platform = tasksPlatform({ maxMessageSize: '1MiB' });
const HOUR_MS = 3_600_000;
let count = 0;

/** Starts a worker under a new name, and a task for it. */
async function startJob(handler, options = {}, startOptions = {}) {
  const name = `worker-${++count}`;
  const worker = await platform.worker(name, handler, options);
  const asker = await platform.agent(`asker-${count}`);
  const task = await asker.tasks.start({ receiver: name, content: 'order' }, startOptions);
  const waitsAt = (...steps) =>
    expect
      .poll(async () => (await asker.tasks.get(task.id)).openSteps.map(({ name }) => name))
      .toEqual(steps);
  return { name, worker, asker, task, waitsAt };
}

const resultOf = async (handler) => (await (await startJob(handler)).task.result()).content;
const caught = (promise) =>
  promise.then(
    () => 'no error',
    (error) => error.code ?? error.message,
  );

describe('a job', () => {
  it('takes each kind of step once, however often it resumes', async () => {
    const seen = [];
    await platform.server('pay', ({ sender }) => (seen.push(`charged for ${sender}`), 'receipt'));
    await (
      await platform.agent('ledger')
    )
      .on('tell', ({ text }) => seen.push(`noted ${text}`))
      .start();
    const ids = new Set();
    const { task, name } = await startJob(async (order, job) => {
      ids.add(order.id);
      const paid = await job.ask('charge', { receiver: 'pay', content: order.content });
      const label = await job.step('print', () => (seen.push('printed'), { at: new Date(0) }));
      await job.progress('paid');
      const value = await job.askBack('customs', 'Declare its value');
      const early = await job.waitFor('early');
      await job.sleep('cool-off', 20);
      await job.send('note', { receiver: 'ledger', content: paid.content });
      return [label.at, value.content, early.content];
    });

    await task.signal('early', 7);
    await untilState(task, 'input-required');
    await task.answer(12);

    expect((await task.result()).content).toEqual(['1970-01-01T00:00:00.000Z', 12, 7]);
    await expect.poll(() => seen).toEqual([`charged for ${name}`, 'printed', 'noted receipt']);
    expect((await history(task)).slice(0, -1)).toEqual([
      'submitted order',
      'working',
      'working paid',
      'input-required Declare its value',
      'working 12',
    ]);
    expect(ids.size).toBe(1);
    expect((await task.steps()).map(({ name }) => name)).toEqual([
      'charge',
      'print',
      'customs',
      'early',
      'cool-off',
      'note',
    ]);
  });

  it('holds no slot while it waits, and goes on in a later process', async () => {
    const handler = async ({ text }, job) =>
      text === 'quick' ? text : (await job.waitFor('go')).text;
    const { task, worker, asker, name, waitsAt } = await startJob(handler);
    await waitsAt('go');

    expect((await asker.ask({ receiver: name, content: 'quick' })).text).toBe('quick');
    await worker.close();
    await task.signal('go', 'late');
    await platform.worker(name, handler);

    expect((await task.result()).text).toBe('late');
  });

  it('runs steps side by side, and has a race end the same way in each run', async () => {
    await platform.server('double', ({ content }) => content * 2, { concurrency: 10 });
    let slowRuns = 0;
    const winners = new Set();

    const result = await resultOf(async (_, job) => {
      const first = await Promise.race([
        job.sleep('slow', 150).then(() => 'slow'),
        job.sleep('quick', 1).then(() => 'quick'),
      ]);
      winners.add(first);
      const [slow, ...asked] = await Promise.all([
        job.step('work', () => delay(200, ++slowRuns)),
        ...numbers(20).map(
          async (n) => (await job.ask(`ask-${n}`, { receiver: 'double', content: n })).content,
        ),
      ]);
      await job.sleep('once more', 1);
      return [slow, asked];
    });

    expect(result).toEqual([1, numbers(20).map((n) => n * 2)]);
    expect([...winners]).toEqual(['quick']);
  });

  it('sends each of several asks once, though they end while it resumes', async () => {
    const seen = [];
    await platform.server('teller', ({ text }) => seen.push(text));
    const asker = await platform.agent();
    const askAll = ({ content }, job) =>
      Promise.all(
        numbers(4).map(
          async (n) =>
            void (await job.ask(`ask-${n}`, { receiver: 'teller', content: `${content}.${n}` })),
        ),
      ).then(() => {});
    await platform.worker('fan', askAll);

    for (const content of numbers(15))
      await (await asker.tasks.start({ receiver: 'fan', content })).result();

    expect(seen.sort()).toEqual(
      numbers(15)
        .flatMap((n) => numbers(4).map((m) => `${n}.${m}`))
        .sort(),
    );
  });

  it('gives an answer to its latest question, and not to one that has lost a race', async () => {
    const { task, waitsAt } = await startJob(async (_, job) => {
      await Promise.race([job.askBack('first', 'now?'), job.sleep('patience', 1)]);
      return (await job.askBack('second', 'later?')).text;
    });
    await waitsAt('first', 'second');

    await task.answer('yes');

    expect((await task.result()).text).toBe('yes');
  });

  it('goes on after awaiting something else beside a wait that it has left behind', async () => {
    const result = await resultOf(async (_, job) => {
      await Promise.race([job.waitFor('never'), job.sleep('short', 1)]);
      await delay(100);
      return job.step('last', () => 'done');
    });

    expect(result).toBe('done');
  });

  it('reads many large steps in pages', async () => {
    const result = await resultOf(async (_, job) => {
      const parts = await Promise.all(
        numbers(6).map((n) => job.step(`part-${n}`, () => Buffer.alloc(700_000, n))),
      );
      await job.sleep('pause', 1);
      return [
        parts.map((part) => part.at(-1)),
        await caught(job.step('huge', () => 'x'.repeat(2 ** 20 + 1))),
      ];
    });

    expect(result).toEqual([numbers(6), 'RESOURCE_EXHAUSTED']);
  });

  it('times out any wait with an error that it can catch', async () => {
    await platform.agent('silent');
    const timeout = { timeoutMs: 30 };

    const result = await resultOf((_, job) =>
      Promise.all([
        caught(job.ask('ask', { receiver: 'silent' }, timeout)),
        caught(job.waitFor('signal', timeout)),
        caught(job.askBack('question', 'well?', timeout)),
        caught(job.step('hang', ({ signal }) => aborted(signal), timeout)),
        caught(job.send('send', { receiver: 'nobody' })),
      ]),
    );

    expect(result).toEqual([...Array(4).fill('DEADLINE_EXCEEDED'), 'NOT_FOUND']);
  });

  it('throws a stored error again, and refuses a name that is used twice', async () => {
    await platform.server('strict', () => Promise.reject(new RejectMessage('no')));
    const errors = [];
    const { task } = await startJob(async (_, job) => {
      const fail = () => Promise.reject(Object.assign(new RangeError('too far'), { status: 416 }));
      errors.push(await job.step('fail', fail).catch((error) => error));
      const refusal = await job.ask('ask', { receiver: 'strict' }).catch((error) => error);
      if (refusal instanceof RefusalError) await job.step('fail', () => 1);
    });

    await expect(task.result()).rejects.toThrow('the step name "fail" has been used before');
    expect(errors.length).toBeGreaterThan(1);
    for (const error of errors)
      expect([error instanceof RangeError, error.status]).toEqual([true, 416]);
  });

  it('tries a step again by its policy, under one key', async () => {
    const tries = [];
    const retry = { attempts: 3, initialDelayMs: 10 };
    const failing =
      (name, error) =>
      ({ key, attempt }) => {
        tries.push([name, attempt, key]);
        if (name !== 'flaky' || attempt < 3) throw error;
        return 'at last';
      };

    const result = await resultOf(async (_, job) => [
      await job.step('flaky', failing('flaky', new RetryMessage('busy')), { retry }),
      await caught(job.step('broken', failing('broken', new Error('down')), { retry })),
      await caught(job.step('plain', failing('plain', new Error('once')))),
    ]);

    expect(result).toEqual(['at last', 'down', 'once']);
    expect(tries.map(([name, attempt]) => name + attempt).join(' ')).toBe(
      'flaky1 flaky2 flaky3 broken1 broken2 broken3 plain1',
    );
    expect(new Set(tries.map(([, , key]) => key)).size).toBe(3);
  });

  it('is started by plain mail, whose questions wait for an administrator', async () => {
    const worker = await platform.worker('unattended', async (_, job) => {
      await job.progress('no reply');
      return (await job.askBack('approve', 'May I?')).text;
    });
    const admin = await platform.calls();
    const answer = (await platform.agent()).ask({ receiver: 'unattended' });
    await expect.poll(() => all(worker.tasks.list({ state: 'input-required' }))).toHaveLength(1);
    const [task] = await all(worker.tasks.list());

    await admin.answerTask({ id: task.id, envelope: { content: { text: 'yes' } } });

    expect((await answer).text).toBe('yes');
  });

  it('is resumed by any member of a pool', async () => {
    const handler = (member) => async (_, job) => {
      const first = await job.step('first', () => member);
      await job.waitFor('go');
      return [first, await job.step('second', () => member)];
    };
    const { task, worker, name, waitsAt } = await startJob(handler('a'), { shared: true });
    await waitsAt('go');
    await platform.worker(name, handler('b'), { shared: true });
    await worker.close();

    await task.signal('go');

    expect((await task.result()).content).toEqual(['a', 'b']);
  });

  it('hands a running step back when its agent closes', async () => {
    const { task, worker, name, waitsAt } = await startJob((_, job) =>
      job.step('long', ({ signal }) => aborted(signal)),
    );
    await waitsAt('long');

    await worker.close();
    await platform.worker(name, (_, job) => job.step('long', () => 'second'));

    expect((await task.result()).text).toBe('second');
  });
});

describe('an interruption', () => {
  const saga = (log, wait) => async (_, job) => {
    await job.step('reserve', () => 1);
    try {
      await wait(job);
      await job.step('ship', () => log.push('shipped'));
    } catch (error) {
      await job.sleep('breathe', 1);
      await job.step('undo', ({ signal }) =>
        log.push(`undone after ${error.code}, ${signal.aborted}`),
      );
      throw error;
    }
  };

  it.each([
    ['sleep', (job) => job.sleep('wait', HOUR_MS)],
    ['question', (job) => job.askBack('wait', 'well?')],
    ['step that stops', (job) => job.step('wait', ({ signal }) => aborted(signal))],
    ['step that ends', (job) => job.step('wait', ({ signal }) => aborted(signal).catch(() => 1))],
    [
      'backoff',
      (job) =>
        job.step('wait', () => Promise.reject(new Error()), {
          retry: { initialDelayMs: HOUR_MS, maxDelayMs: HOUR_MS },
        }),
    ],
  ])('throws once, at a %s, and later steps compensate', async (_, wait) => {
    const log = [];
    const { task, waitsAt } = await startJob(saga(log, wait));
    await waitsAt('wait');

    await task.cancel();

    await expect.poll(() => log).toEqual(['undone after CANCELLED, false']);
    expect((await history(task)).at(-1)).toBe('cancelled');
  });

  it.each([
    [
      'did all of its work',
      (job) => job.step('wait', ({ signal }) => aborted(signal).catch(() => 1)),
    ],
    [
      'no refund',
      (job) =>
        job
          .sleep('wait', HOUR_MS)
          .catch(() => job.step('undo', () => Promise.reject(new Error('no refund')))),
    ],
  ])('is reported if it leaves something undone: %s', async (text, handler) => {
    const reported = gate();
    const { task, waitsAt } = await startJob((_, job) => handler(job), { onError: reported.open });
    await waitsAt('wait');

    await task.cancel();

    expect((await reported.opened).message).toContain(text);
  });

  it.each(['CANCELLED', 'DEADLINE_EXCEEDED'])(
    'passes down to the tasks that it waits for: %s',
    async (code) => {
      const [log, stopped] = [[], gate()];
      const leaf = `leaf-${code}`;
      await platform.server(leaf, (_, { signal }) => aborted(signal).finally(stopped.open));
      const inner = await platform.worker(
        `inner-${code}`,
        saga(log, (job) => job.ask('wait', { receiver: leaf })),
      );
      const { task, worker } = await startJob(
        saga(log, (job) => job.ask('wait', { receiver: inner.name })),
        {},
        code === 'CANCELLED' ? {} : { dueAt: Date.now() + 2500 },
      );
      await expect
        .poll(() => all(inner.tasks.list({ receiver: leaf, state: 'working' })))
        .toHaveLength(1);

      if (code === 'CANCELLED') await task.cancel();

      await stopped.opened;
      await expect.poll(() => log).toEqual(Array(2).fill(`undone after ${code}, false`));
      expect(await all(worker.tasks.list({ parentId: task.id }))).toMatchObject([
        { state: code === 'CANCELLED' ? 'cancelled' : 'failed', dueAt: task.dueAt },
      ]);
    },
  );
});

describe('retry', () => {
  it('sends nothing again that was out when a step beside it failed', async () => {
    await platform.agent('slow-till');
    const failing = (beside) => (_, job) =>
      Promise.all([
        beside(job),
        job.step('hotel', () => Promise.reject(new RejectMessage('full'))),
      ]);
    const message = { receiver: 'slow-till' };
    const sending = await startJob(failing((job) => job.send('note', message)));
    await expect(sending.task.result()).rejects.toThrow('full');
    await expect((await sending.task.retry()).result()).rejects.toThrow('full');
    expect(await platform.waiting('slow-till')).toBe(1);

    const asking = await startJob(failing((job) => job.ask('charge', message)));

    await expect(asking.task.result()).rejects.toThrow('full');
    await expect(asking.task.retry()).rejects.toThrow('"charge" was cut short');
  });

  it('keeps the finished steps and unused signals, and runs the failed step again', async () => {
    const calls = [];
    const { task, asker } = await startJob(
      async (_, job) => {
        await job.waitFor('go');
        await job.step('charge', () => calls.push('charge'));
        await job.step('ship', () => {
          if (calls.push('ship') === 2) throw new Error('no van');
        });
        return (await job.waitFor('thanks')).text;
      },
      { onError() {} },
    );
    await expect(task.retry()).rejects.toThrow('it has not failed');
    await task.signal('thanks', 'ta');
    await task.signal('go');
    await expect(task.result()).rejects.toThrow(RefusalError);

    const again = await task.retry();

    expect((await again.result()).text).toBe('ta');
    expect(calls).toEqual(['charge', 'ship', 'ship']);
    expect([again.retryOf, (await task.retry()).id]).toEqual([task.id, again.id]);
    expect(await asker.tasks.get(task.id)).toMatchObject({ state: 'failed', retriedAs: again.id });
  });

  it.each([(error) => error, () => new RejectMessage('gave up')])(
    'is refused once a step has compensated',
    async (thrown) => {
      const { task } = await startJob(async (_, job) => {
        try {
          await job.step('ship', () => Promise.reject(new RejectMessage('no van')));
        } catch (error) {
          await job.step('refund', () => 1);
          throw thrown(error);
        }
      });
      await expect(task.result()).rejects.toThrow(RefusalError);

      await expect(task.retry()).rejects.toThrow(
        'other steps began after the step "ship" had failed',
      );
    },
  );

  it.each([
    ['begins a step', (job, calls) => job.step('ship', () => calls.push('ship'))],
    ['returns', () => 'shipped'],
  ])('fails if it %s without a step that compensated for an error outside any', async (_, rest) => {
    const calls = [];
    let isMended = false;
    const { task } = await startJob(async (_, job) => {
      await job.step('charge', () => calls.push('charge'));
      try {
        if (!isMended) throw new RejectMessage('no address');
        return await rest(job, calls);
      } catch (error) {
        await job.step('refund', () => calls.push('refund'));
        throw error;
      }
    });
    await expect(task.result()).rejects.toThrow('no address');
    isMended = true;

    const again = await task.retry();

    await expect(again.result()).rejects.toThrow('passes over the step "refund"');
    await expect((await again.retry()).result()).rejects.toThrow('passes over the step "refund"');
    expect(calls).toEqual(['charge', 'refund']);
  });

  it('goes on after an error outside any step, with new steps beside the kept ones', async () => {
    const calls = [];
    let isMended = false;
    const { task } = await startJob(async (_, job) => {
      const step = (name) => job.step(name, () => calls.push(name));
      await Promise.all([isMended && step('weigh'), step('charge').then(() => step('pack'))]);
      if (!isMended) throw new RejectMessage('no weight');
      return step('ship');
    });
    await expect(task.result()).rejects.toThrow('no weight');
    isMended = true;

    await (await task.retry()).result();

    expect(calls).toEqual(['charge', 'pack', 'weigh', 'ship']);
  });
});

it('holds a contract net across restarts of the initiator and the bidders', async () => {
  const log = [];
  const courier = async (name, bid) => {
    const agent = await platform.agent(name);
    await agent.join('couriers');
    agent.bid(
      ({ text }) => (log.push(`${name} bids`), { bid, perform: () => `${name} took ${text}` }),
    );
    await agent.start();
    return agent;
  };
  const couriers = [await courier('cheap', 1), await courier('dear', 9)];
  const choosing = gate();
  const handler = (choose) => async (_, job) => {
    const call = { receiver: 'couriers', content: 'the parcel' };
    const { bid, result } = await job.callForProposals('ship', call, {
      choose,
      biddingMs: HOUR_MS,
    });
    return [bid.content, result.content];
  };
  const { task, worker, name } = await startJob((order, job) =>
    handler(() => (choosing.open(), aborted(job.signal)))(order, job),
  );
  await choosing.opened;
  await Promise.all([worker, ...couriers].map((agent) => agent.close()));

  await courier('cheap', 100);
  await platform.worker(
    name,
    handler((bids) => bids.sort((a, b) => a.content - b.content)[0]),
  );

  expect((await task.result()).content).toEqual([1, 'cheap took the parcel']);
  expect(log.sort()).toEqual(['cheap bids', 'cheap bids', 'dear bids']);
  const { deliveries } = await platform.transport.peekInbox({ agent: 'dear' });
  expect(deliveries.map(({ message }) => message.envelope.performative)).toEqual([
    'reject-proposal',
  ]);
});

it('refuses a negative sleep, and words a cancellation as one', async () => {
  await platform.worker('dozer', async (_, job) => {
    await job.askBack('why', await job.sleep('nap', -1).catch(({ message }) => message));
  });
  const task = await (await platform.agent()).tasks.start({ receiver: 'dozer' });

  expect((await untilState(task, 'input-required')).message.text).toMatch(/durationMs/);
  await task.cancel('too late');
  await expect(task.result()).rejects.toThrow(/^the task was cancelled: too late$/);
});
