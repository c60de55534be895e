import { DIRECTORY_SERVICE, pages, toStatusError } from '@entente/contracts';
import { localClient, readSettings } from '@entente/runtime';
import { ManualClock, testContext } from '@entente/runtime/testing';
import { scratchStore } from '@entente/store/testing';
import { expect, onTestFinished } from 'vitest';
import { startDirectory } from '../../src/directory.js';
import { DIRECTORY_SETTINGS } from '../../src/settings.js';

export const failsWith = (code, message = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

/** A service may not import another, so what needs the transport is tested end to end. */
const away = () => Promise.reject(toStatusError(new Error('there is no transport')));
const NO_TRANSPORT = new Proxy(
  {},
  {
    get: () => () => ({
      then: (...listeners) => away().then(...listeners),
      [Symbol.asyncIterator]: () => ({ next: away }),
    }),
  },
);

/** A real directory on a real store, on a clock that the test moves. */
export async function startBook(flags = {}, peers = {}) {
  const { location, remove } = await scratchStore();
  onTestFinished(remove);
  return new Book(location, new ManualClock(), flags, peers).start();
}

class Book {
  constructor(location, clock, flags, peers) {
    Object.assign(this, { location, clock, flags, peers });
  }

  async start() {
    const service = await startDirectory(
      testContext(this.location, this.clock),
      readSettings(DIRECTORY_SETTINGS, this.flags),
      { transport: NO_TRANSPORT, ...this.peers },
    );
    let stopped;
    this.stop = () => (stopped ??= service.stop());
    onTestFinished(this.stop);
    await service.started;
    const { handlers } = service.services.find(({ name }) => name === DIRECTORY_SERVICE);
    this.api = localClient(DIRECTORY_SERVICE, handlers);
    return this;
  }

  /** Another replica on the same database. */
  replica() {
    return new Book(this.location, this.clock, this.flags, this.peers).start();
  }

  async register(name, fields = {}) {
    return (await this.api.registerDescription({ description: { name, ...fields } })).description;
  }

  async get(name) {
    return (await this.api.getDescription({ name })).description;
  }

  async names(query, pageSize = 0) {
    const names = [];
    const search = (pageToken) => this.api.searchDescriptions({ query, pageSize, pageToken });
    for await (const page of pages(search))
      names.push(...page.descriptions.map(({ name }) => name));
    return names;
  }

  control(name, verb) {
    return this.api.controlAgent({ name, command: `LIFECYCLE_COMMAND_${verb}` });
  }

  async watch(request = {}) {
    const { responses } = await follow((options) => this.api.watchDescriptions(request, options));
    return () => responses.flatMap(({ events }) => events);
  }

  open(name, runId, request = {}) {
    return follow((options) => this.api.openPresence({ name, runId, ...request }, options));
  }

  /** Like `expect.poll`, with time passing meanwhile. */
  inTime(read) {
    return expect.poll(
      () => {
        this.clock.advance(500);
        return read();
      },
      { interval: 2 },
    );
  }
}

/** Resolves with the stream's first response. */
function follow(open) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const stream = { responses: [], hangUp: () => stop.abort() };
  return new Promise((resolve, reject) => {
    const read = async () => {
      for await (const response of open({ signal: stop.signal })) {
        stream.responses.push(response);
        resolve(stream);
      }
    };
    stream.ended = read().catch((error) => (reject(error), error));
  });
}
