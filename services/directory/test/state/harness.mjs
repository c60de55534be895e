import { EventEmitter, once } from 'node:events';
import { STATE_SERVICE, StatusError } from '@entente/contracts';
import { Background, localClient, readSettings } from '@entente/runtime';
import { testContext } from '@entente/runtime/testing';
import { migrate, openDatabase } from '@entente/store';
import { scratchStore } from '@entente/store/testing';
import { expect, onTestFinished } from 'vitest';
import { History } from '../../src/history.js';
import { DIRECTORY_MIGRATIONS, DIRECTORY_SCHEMA } from '../../src/migrations.js';
import { savedState } from '../../src/state/saved-state.js';
import { STATE_SETTINGS } from '../../src/state/settings.js';
import { joinSplitStates } from '../../src/state/split-states.js';
import { sweeper } from '../../src/state/sweep.js';

export const MiB = 1024 * 1024;

/** Saved state on a database of its own. `state` calls it in open mode, and `as` for a holder. */
export async function startState(flags = {}, naming = undefined) {
  const { location, remove } = await scratchStore();
  const database = await openDatabase(location, DIRECTORY_SCHEMA);
  await migrate(database, DIRECTORY_MIGRATIONS);
  const stopping = new AbortController();
  const context = {
    ...testContext(location),
    settings: readSettings(STATE_SETTINGS, flags, {}),
    database,
    naming,
    stopping: stopping.signal,
  };
  context.history = new History(database, context.clock, context.log);
  context.background = new Background(context, stopping.signal);
  const part = savedState(context);
  await part.start();
  onTestFinished(async () => {
    stopping.abort();
    await context.background.finished();
    await database.close();
    await remove();
  });
  const as = (caller) => localClient(STATE_SERVICE, part.services[0].handlers, { caller });
  return {
    state: as(undefined),
    as,
    clock: context.clock,
    database,
    joinSplitStates: () => joinSplitStates(context),
    metrics: context.metrics,
    async chunks() {
      const rows = await database.query('SELECT length(data) AS bytes FROM directory.state_chunks');
      return rows.map(({ bytes }) => bytes);
    },
    sweepAsIfJustStarted: () => sweeper(context)(),
    sweep: sweeper(context),
  };
}

/** The naming service's record of names, which tells of changes only when the test says so. */
export class Names {
  #events = [];
  #live = new Map();
  #told = 0;
  #forgotten = 0;
  #changes = new EventEmitter();

  create(name) {
    const serial = this.#events.length + 1;
    const holder = { id: `id-${serial}`, name, serial, roles: [] };
    this.#live.set(holder.id, holder);
    this.#events.push({ cursor: serial, kind: 'NAME_EVENT_KIND_CREATED', name: holder });
    return holder;
  }

  release(name) {
    this.#live.delete(name.id);
    this.#events.push({ cursor: this.#events.length + 1, kind: 'NAME_EVENT_KIND_RELEASED', name });
  }

  tell() {
    this.#told = this.#events.length;
    this.#changes.emit('change');
  }

  forget() {
    this.#forgotten = this.#events.length;
    this.tell();
  }

  async listNames() {
    return { names: [...this.#live.values()], cursor: this.#events.length, nextPageToken: '' };
  }

  async *watchNames({ cursor }, { signal }) {
    for (;;) {
      if (cursor < this.#forgotten) throw new StatusError('OUT_OF_RANGE', 'too old');
      if (cursor < this.#told) yield { events: this.#events.slice(cursor, (cursor = this.#told)) };
      else await once(this.#changes, 'change', { signal });
    }
  }
}

export async function all(responses) {
  const collected = [];
  for await (const response of responses) collected.push(response);
  return collected;
}

export const piece = (fields) => ({ agent: 'ann', name: 'n', data: Buffer.alloc(0), ...fields });

export function upload(state, data, fields = {}) {
  async function* pieces() {
    for (let at = 0; at < data.length; at += 300_001)
      yield piece({ ...fields, data: data.subarray(at, at + 300_001) });
    yield piece({ ...fields, last: true });
  }
  return all(state.uploadNode(pieces()));
}

export async function download(state, fields = {}) {
  const responses = await all(state.downloadNode({ agent: 'ann', name: 'n', ...fields }));
  return Buffer.concat(responses.map(({ data }) => data));
}

export function write(state, text, fields = {}) {
  return state.writeNode(piece({ data: Buffer.from(text), ...fields }));
}

export const failure = (code, text = '') => ({ code, message: expect.stringContaining(text) });
