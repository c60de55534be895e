import {
  COMMITMENT_MAILBOX,
  CONSOLE_MAILBOX,
  createEnvelope,
  FACILITATOR,
  kqmlValue,
  sendOptions,
  textValue,
  TRANSPORT_SERVICE,
  valueText,
} from '@entente/contracts';
import { localClient, readSettings, startGrpcServer } from '@entente/runtime';
import { siblingsOf } from '@entente/runtime/hosting';
import { ManualClock, testContext } from '@entente/runtime/testing';
import { openDatabase } from '@entente/store';
import { scratchStore } from '@entente/store/testing';
import { expect, onTestFinished } from 'vitest';
import { startTransport, TRANSPORT_SCHEMA, TRANSPORT_SETTINGS } from '../src/index.js';

const STEP_MS = 250;
/** Those that a call from each service comes with. */
const RIGHTS = {
  commitment: { readAllTraffic: true, reportAsFacilitator: true, mailboxes: [COMMITMENT_MAILBOX] },
  console: { readAllTraffic: true, mailboxes: [CONSOLE_MAILBOX] },
  directory: { relayOrigins: true, endLegacyAgents: true, mailboxes: [FACILITATOR] },
  gateway: { speakForLegacyAgents: true },
  'secure-proxy': { screenInboxes: true },
};

export const texts = (deliveries) =>
  deliveries.map(({ message }) => valueText(message.envelope.content));
export const failsWith = (code, message = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

export function note(receiver, text, fields = {}) {
  const content = text.startsWith('(') ? kqmlValue(text) : textValue(text);
  return createEnvelope({ performative: 'tell', receiver, content, ...fields });
}

/** A real transport on a real store, on a clock that the test moves. */
export async function startHub(flags = {}, ...agents) {
  const { location, remove } = await scratchStore();
  onTestFinished(remove);
  const hub = await hubOn(location, flags);
  for (const name of agents) await hub.api.registerAgent({ name });
  return hub;
}

export function hubOn(location, flags = {}) {
  return new Hub(location, new ManualClock(), flags).start();
}

class Hub {
  constructor(location, clock, flags) {
    Object.assign(this, { location, clock, flags });
  }

  async start() {
    this.context = testContext(this.location, this.clock);
    const service = await startTransport(
      this.context,
      readSettings(TRANSPORT_SETTINGS, this.flags),
      siblingsOf({ host: '127.0.0.1', port: () => this.server?.port, advertised: '' }),
    );
    let stopped;
    this.stop = () => (stopped ??= service.stop().then(() => this.server?.close()));
    onTestFinished(this.stop);
    this.service = service;
    await service.started;
    this.api = localClient(TRANSPORT_SERVICE, service.handlers);
    this.serviceApi = this.apiFor({ service: 'gateway' });
    return this;
  }

  /** As a caller whom the guard has let in. */
  apiFor(from) {
    return localClient(TRANSPORT_SERVICE, this.service.handlers, {
      rights: RIGHTS[from.service],
      ...from,
    });
  }

  async restart(downMs = 0) {
    await this.stop();
    this.clock.advance(downMs);
    await this.start();
  }

  /** Another replica on the same database. This one opens a port for it. */
  async replica() {
    this.server ??= await startGrpcServer(this.context, {
      port: 0,
      services: { [TRANSPORT_SERVICE]: this.service.handlers },
      maxRequestBytes: 2 ** 25,
      maxConnectionAgeMs: 0,
      isReady: () => true,
    });
    // Those that are given one location count as one process, and so as one replica.
    return new Hub({ ...this.location }, this.clock, this.flags).start();
  }

  async send(receiver, text, { options, ...fields } = {}) {
    const request = { envelope: note(receiver, text, fields), options: sendOptions(options ?? {}) };
    return (await this.api.sendMessage(request)).receipt;
  }

  /** Sends the batches on one stream, and returns the answers to them. */
  sendBatches(...batches) {
    return this.sendBatchesBy(this.api, ...batches);
  }

  async sendBatchesBy(api, ...batches) {
    async function* requests() {
      for (const { texts = [], to, ...batch } of batches) {
        const messages = texts.map((text) => ({ envelope: note(to, text), options: null }));
        yield { producerId: '', sequence: 1, settlements: [], messages, ...batch };
      }
    }
    const answers = [];
    for await (const answer of api.sendBatches(requests())) answers.push(answer);
    return answers.slice(1);
  }

  async peek(agent, inbox = '') {
    return (await this.api.peekInbox({ agent, inbox, pageSize: 1000 })).deliveries;
  }

  async waiting(agent, inbox) {
    return texts(await this.peek(agent, inbox));
  }

  async deadLetters() {
    return (await this.api.listDeadLetters({ pageSize: 1000 })).deadLetters;
  }

  async agentNames() {
    return (await this.api.listAgents({})).agents.map(({ name }) => name);
  }

  async sql(text) {
    const database = await openDatabase(this.location, TRANSPORT_SCHEMA);
    return database
      .transaction((transaction) => transaction.query(text))
      .finally(() => database.close());
  }

  async open(agent, request = {}) {
    const reader = new Reader(this);
    await reader.open({ agent, ...request });
    return reader;
  }

  /** Moves the clock in steps that upkeep can follow. */
  async passTime(totalMs) {
    for (let leftMs = totalMs; leftMs > 0; leftMs -= STEP_MS) {
      this.clock.advance(Math.min(leftMs, STEP_MS));
      await this.roundTrip();
    }
  }

  /** Like `expect.poll`, with time passing meanwhile. */
  inTime(read, stepMs = STEP_MS) {
    return expect.poll(
      async () => {
        this.clock.advance(stepMs);
        await this.roundTrip();
        return read();
      },
      { interval: 1 },
    );
  }

  /** Whatever was set going before this call has been committed when it returns. */
  async roundTrip() {
    await this.api.listAgents({ names: ['-'] });
    await this.api.listAgents({ names: ['-'] });
  }
}

class Reader {
  /** Delivered, and not yet taken by the test. */
  received = [];
  responses = [];
  #hangUp = new AbortController();

  constructor(hub) {
    this.hub = hub;
  }

  open(request) {
    onTestFinished(() => this.#hangUp.abort());
    return new Promise((resolve, reject) => {
      const read = async () => {
        for await (const response of this.hub.api.receiveMessages(request, {
          signal: this.#hangUp.signal,
        })) {
          if (response.opened) resolve(Object.assign(this, response.opened));
          this.responses.push({ ...response });
          this.received.push(...response.deliveries);
        }
      };
      this.ended = read().then(
        () => 'closed',
        (error) => (reject(error), error),
      );
    });
  }

  async take(count = 1) {
    await expect.poll(() => this.received.length, { interval: 1 }).toBeGreaterThanOrEqual(count);
    return this.received.splice(0, count);
  }

  /** All that has come, once the transport has had the chance to send more. */
  async rest() {
    await this.hub.roundTrip();
    return this.received.splice(0);
  }

  settle(deliveries, outcome = 'OUTCOME_ACKNOWLEDGE', reason = '', retryAfterMs) {
    const positions = deliveries.map(({ position }) => position);
    return this.hub.api.settleMessages({
      settlements: [{ inboxId: this.inboxId, positions, outcome, reason, retryAfterMs }],
    });
  }

  async crash() {
    this.#hangUp.abort();
    await this.ended;
    await this.hub.roundTrip();
  }

  async close(release = false) {
    await this.hub.api.closeReader({ inboxId: this.inboxId, readerId: this.readerId, release });
    return this.ended;
  }
}
