import { expect, it } from 'vitest';
import { BackgroundWork } from '../context.js';
import { contextWithDatabase } from '../../../test/casa-database.js';
import { DomainWatches } from './watches.js';

const viewer = { endpoint: '127.0.0.1:9000', address: '127.0.0.1', markup: 'kqml' };
const agent = (name) => ({ id: name, name });

/** Replicas that share a database, and a transport whose disk the test controls. */
async function open() {
  const context = await contextWithDatabase();
  const hall = { name: 'hall', parent: '', members: [] };
  const heard = [];
  const transport = {
    listGroups: async () => ({ groups: [hall], nextPageToken: '' }),
    listAgents: async ({ names }) => ({ agents: names.map(agent) }),
  };
  /** What it sends is on disk once `written` resolves. */
  function replica(written = Promise.resolve(), listAgents = transport.listAgents) {
    const producer = {
      closed: context.stopping,
      submit({ envelope: { receiver, content } }) {
        const [, event, member] = /event_(\w+)CD.*Agent\/(\w+)/.exec(content.text);
        void written.then(() => heard.push(`${receiver}: ${event} ${member}`));
      },
      flush: () => written,
      whenPendingAtMost: async () => {},
    };
    return new DomainWatches({
      ...context,
      transport: { ...transport, listAgents },
      producer,
      protections: new Set(),
      background: new BackgroundWork(context.log, context.stopping),
    });
  }
  await replica().watch(agent('fay'), hall, viewer, 'c');
  return { clock: context.clock, hall, heard, replica, transport };
}

it('sends the updates that a replica died with, and then what has changed since', async () => {
  const { clock, hall, heard, replica } = await open();
  const survivor = replica();
  hall.members = ['gus'];
  await replica(new Promise(() => {})).announce();
  hall.members = [];

  clock.advance(10_000);
  await survivor.announce();
  clock.advance(10_000);
  await survivor.announce();

  expect(heard).toEqual(['fay: join gus', 'fay: withdraw gus']);
});

it("lets no update overtake another replica's", async () => {
  const { hall, heard, replica } = await open();
  let write;
  const slow = replica(new Promise((resolve) => (write = resolve)));
  hall.members = ['gus'];
  await slow.announce();
  hall.members = [];

  await replica().announce();
  write();
  await slow.announce();

  expect(heard).toEqual(['fay: join gus', 'fay: withdraw gus']);
});

it('is not put off an update by a watcher that leaves meanwhile', async () => {
  const { hall, heard, replica, transport } = await open();
  const other = replica();
  await other.watch(agent('hal'), hall, viewer, 'c');
  hall.members = ['gus'];
  const interrupted = replica(undefined, async (request) => {
    await other.unwatch(agent('hal'), 'hall');
    return transport.listAgents(request);
  });

  await interrupted.announce();
  expect(heard).toEqual(['fay: join gus']);
  await interrupted.announce();
  expect(heard).toHaveLength(1);
});

it('tells of a name that has passed to a new agent between two looks', async () => {
  const { hall, heard, replica } = await open();
  hall.members = ['gus'];
  await replica().announce();
  await expect.poll(() => heard).toHaveLength(1);
  const later = replica(undefined, async ({ names }) => ({
    agents: names.map((name) => (name === 'gus' ? { id: 'the next gus', name } : agent(name))),
  }));

  await expect
    .poll(() => later.announce().then(() => heard))
    .toEqual(['fay: join gus', 'fay: withdraw gus', 'fay: join gus']);
});
