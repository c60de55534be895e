// The agents that use the SDK. Each is given a way to connect, so that tests can pass their own.
import { setTimeout } from 'node:timers/promises';
import type { Agent, ConnectOptions } from 'entente';
import { fulfil } from './coordinator.js';
import type { Order, Parcel, Payment, Takings } from './messages.js';

type Connect = (options: ConnectOptions) => Promise<Agent>;

const DAY_MS = 24 * 3_600_000;

export const COURIERS = [
  { name: 'bicycle', maxKg: 5, pricePerKg: 1 },
  { name: 'van', maxKg: 200, pricePerKg: 2 },
];

/** Start as many as you like. Any of them resumes any order. */
export async function startCoordinator(connect: Connect): Promise<Agent> {
  const agent = await connect({ name: 'orders', shared: true, concurrency: 10 });
  await agent.job('request', fulfil).start();
  return agent;
}

/** One of a pool. It is an ordinary handler, which packs one order at a time. */
export async function startPacker(connect: Connect, packingMs = 5000): Promise<Agent> {
  const agent = await connect({ name: 'packer', shared: true });
  agent.on<Order>('request', async ({ content }, { progress, signal }) => {
    await progress(`packing a ${content.item}`);
    return setTimeout(packingMs, 'packed', { signal });
  });
  await agent.start();
  return agent;
}

export async function startCourier(
  connect: Connect,
  { name, maxKg, pricePerKg }: (typeof COURIERS)[number],
): Promise<Agent> {
  const agent = await connect({ name });
  agent.bid<Parcel>(({ content: { kg, to } }) =>
    kg <= maxKg ? { bid: kg * pricePerKg, perform: () => `delivered to ${to}` } : undefined,
  );
  await agent.join('couriers');
  await agent.start();
  return agent;
}

/** Keeps the payments, and every night tells its subscribers what the day before took. */
export async function startLedger(connect: Connect): Promise<Agent> {
  const agent = await connect({ name: 'ledger' });
  const { state } = agent;
  // After a crash a payment may be handled again, and then it only overwrites itself.
  agent.on<Payment>('request', ({ content: { id, amount }, acceptedAt }) =>
    state.put(`${dayOf(acceptedAt.getTime())}/${id}`, String(amount)),
  );
  agent.on('close-the-day', async ({ acceptedAt }) => {
    const takings: Takings = { day: dayOf(acceptedAt.getTime() - DAY_MS), total: 0 };
    for (const { name } of await state.list({ prefix: takings.day }))
      takings.total += Number(await state.get(name));
    await agent.send({ ontology: 'takings', content: takings }, { idempotencyKey: takings.day });
  });
  const tick = { performative: 'close-the-day', receiver: 'ledger' };
  await agent.schedules.set('nightly', { cron: '0 2 * * *', timeZone: 'UTC' }, tick);
  await agent.start();
  return agent;
}

function dayOf(timeMs: number): string {
  return new Date(timeMs).toISOString().slice(0, 10);
}
