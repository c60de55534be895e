import { COMMITMENT_SCHEMA, COMMITMENT_SETTINGS, startCommitments } from '@entente/commitment';
import { COMMITMENT_SERVICE, createEnvelope, sendOptions, StatusError } from '@entente/contracts';
import { TRANSPORT_SERVICE } from '@entente/contracts';
import { localClient, readSettings } from '@entente/runtime';
import { ManualClock, testContext } from '@entente/runtime/testing';
import { openDatabase } from '@entente/store';
import { scratchStore } from '@entente/store/testing';
import { startTransport, TRANSPORT_SETTINGS } from '@entente/transport';
import { expect, onTestFinished } from 'vitest';
import { fromService } from '../../support/services.js';

export const state = (name) => `COMMITMENT_STATE_${name.toUpperCase().replace('-', '_')}`;
export const stateOf = (commitment) =>
  commitment.state.replace('COMMITMENT_STATE_', '').toLowerCase().replace('_', '-');
export const failsWith = (code, message = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

/** A real transport and commitment service on a real store, on a clock that the test moves. */
export async function startWorld(flags = {}, agents = ['ann', 'bob', 'cy'], prepare = () => {}) {
  const { location, remove } = await scratchStore();
  onTestFinished(remove);
  const world = new World(location, flags);
  await prepare(world);
  const settings = readSettings(TRANSPORT_SETTINGS, flags);
  world.hub = await startTransport(testContext(location, world.clock), settings);
  onTestFinished(() => world.hub.stop());
  await world.hub.started;
  world.transport = localClient(TRANSPORT_SERVICE, world.hub.handlers);
  for (const name of agents) await world.transport.registerAgent({ name });
  await world.start();
  return world;
}

class World {
  clock = new ManualClock();
  /** By name, the ids that the naming service would give. */
  ids = new Map();
  /** Whether the next replica starts with no naming service, as in open mode. */
  isOpenMode = false;
  /** Whether the next replica is to take it that the transport was down while none ran. */
  sharesProcess = false;

  constructor(location, flags) {
    Object.assign(this, { location, flags });
  }

  /** Starts a replica of the commitment service, which `api` and `stop` then stand for. */
  async start(wrap = (transport) => transport) {
    const from = fromService('commitment');
    const transport = wrap(localClient(TRANSPORT_SERVICE, this.hub.handlers, from));
    const getName = async ({ name }) => {
      const id = this.ids.get(name.toLowerCase());
      if (!id) throw new StatusError('NOT_FOUND', 'no such name');
      return { name: { id } };
    };
    this.context = testContext(this.location, this.clock);
    const settings = readSettings(COMMITMENT_SETTINGS, this.flags);
    const service = await startCommitments(this.context, settings, {
      transport,
      sharesProcess: this.sharesProcess,
      naming: this.isOpenMode ? undefined : { getName },
    });
    let stopped;
    const stop = () => (stopped ??= service.stop());
    onTestFinished(stop);
    await service.started;
    const api = localClient(COMMITMENT_SERVICE, service.handlers);
    Object.assign(this, { api, stop, service, ownTransport: transport });
    return { api, stop, logs: this.context.logs };
  }

  async restart(isOpenMode = this.isOpenMode) {
    await this.stop();
    this.isOpenMode = isOpenMode;
    await this.start();
  }

  /** The acts of what bob has to execute. */
  async pull(request, api = this.api) {
    const { commitments } = await api.pullExecutable({ agent: 'bob', ...request });
    return commitments.map(({ act }) => act);
  }

  /** Runs one of bob's actions, with this result. */
  async run(id, result, api = this.api) {
    const lease = { agent: 'bob', id, leaseId: `lease ${Math.random()}` };
    await api.beginExecution(lease);
    return (await api.finishExecution({ ...lease, ...result })).commitment;
  }

  /** The clients of a verified agent, which is registered. */
  async holder(name, serial, fields = {}) {
    const caller = {
      id: `id-${serial}`,
      name,
      serial,
      principal: name,
      trustLevel: 1,
      roles: [],
      ...fields,
    };
    const transport = localClient(TRANSPORT_SERVICE, this.hub.handlers, { caller });
    if (name) this.ids.set(name, caller.id);
    if (name) await transport.registerAgent({ name });
    const send = (performative, receiver, more) =>
      transport.sendMessage({
        envelope: createEnvelope({ performative, sender: name, receiver, ...more }),
      });
    return {
      ...localClient(COMMITMENT_SERVICE, this.service.handlers, { caller }),
      caller,
      send,
      transport,
    };
  }

  async send(performative, sender, receiver, { options = {}, ...fields } = {}) {
    const envelope = createEnvelope({ performative, sender, receiver, ...fields });
    return (await this.transport.sendMessage({ envelope, options: sendOptions(options) })).receipt;
  }

  ask(label, withinMs, receiver = 'bob', sender = 'ann') {
    const replyByMs = withinMs && this.clock.now() + withinMs;
    return this.send('request', sender, receiver, { replyWith: label, replyByMs });
  }

  reply(label, sender = 'bob', receiver = 'ann') {
    return this.send('reply', sender, receiver, { inReplyTo: label });
  }

  async create(fields = {}) {
    const request = { agent: 'bob', creditor: 'ann', performative: 'perform', ...fields };
    return (await this.api.createCommitment(request)).commitment;
  }

  async list(filter = {}) {
    return (await this.api.listCommitments({ filter })).commitments;
  }

  /** By label, or else by act. */
  async states(filter) {
    const all = await this.list(filter);
    return Object.fromEntries(all.map((one) => [one.replyWith || one.act, stateOf(one)]));
  }

  /** The bytes that the service has counted, and those that its tables hold. */
  async sizes() {
    const database = await openDatabase(this.location, COMMITMENT_SCHEMA);
    const sum = (bytes, from) =>
      `(SELECT CAST(coalesce(sum(${bytes}), 0) AS BIGINT) FROM commitment.${from})`;
    const [row, body] = ['octet_length(body) + octet_length(extras) + 300', 'octet_length(body)'];
    const [{ head, ...stored }] = await database
      .query(
        `SELECT body AS head, ${sum(row, 'commitments WHERE ended_ms IS NULL')} AS open,
           ${sum(row, 'commitments WHERE ended_ms IS NOT NULL')} AS ended,
           ${sum(body, 'changes')} AS changes, ${sum(body, 'outbox')} AS notices FROM commitment.head`,
      )
      .finally(() => database.close());
    return { counted: JSON.parse(head).bytes, stored };
  }

  poll(read = () => this.states()) {
    return expect.poll(read, { interval: 10, timeout: 10_000 });
  }

  async mail(agent, performative) {
    const { deliveries } = await this.transport.peekInbox({ agent, pageSize: 1000 });
    return deliveries
      .map(({ message }) => message)
      .filter(({ envelope }) => envelope.performative === performative);
  }
}
