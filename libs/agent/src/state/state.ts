import { randomUUID } from 'node:crypto';
import {
  hasCode,
  listAll,
  retrying,
  undefinedOn,
  type PropertyChange,
  type StateClient,
  type StateProperty,
} from '@entente/contracts';
import { checkBoolean, checkOptions, checkRecord, checkText, wholeNumberFrom } from '../checks.js';
import { MAX_AMOUNT } from '../options.js';
import type { Session } from '../session/session.js';
import { Transfers, type Source } from './transfers.js';
import {
  fromWire,
  toBytes,
  toProperty,
  toWire,
  type NodeData,
  type Property,
  type PropertyInput,
} from './values.js';

const checkAmount = wholeNumberFrom(0, MAX_AMOUNT);
const RANGE_OPTIONS = { position: checkAmount, length: checkAmount };

/**
 * What an agent has saved on the platform: named byte strings, called nodes, and typed properties.
 * A write resolves once it is on disk, and is whole or absent.
 */
export class State {
  readonly #session: Session;
  readonly #client: StateClient;
  readonly #transfers: Transfers;
  readonly #order = new WriteOrder();

  /** @internal */
  constructor(session: Session, client: StateClient) {
    this.#session = session;
    this.#client = client;
    this.#transfers = new Transfers(session, client);
  }

  /** Undefined for a missing node. */
  async get(name: string): Promise<Buffer | undefined> {
    return (await this.#transfers.read(name, {}))?.data;
  }

  /** Fewer bytes where the node ends. Undefined for a missing node. */
  async read(name: string, position: number, length?: number): Promise<Buffer | undefined> {
    const range = checkOptions('read', { position, length }, RANGE_OPTIONS);
    return (await this.#transfers.read(name, range))?.data;
  }

  /** Undefined for a missing node. */
  async length(name: string): Promise<number | undefined> {
    const request = { ...this.#node(name), length: 0 };
    const read = this.#session.call((call) => this.#client.readNode(request, call));
    return (await read.catch(undefinedOn('NOT_FOUND')))?.node!.length;
  }

  /** In order of creation. */
  async list(options: { prefix?: string } = {}): Promise<{ name: string; length: number }[]> {
    const { prefix = '' } = checkOptions('list', options, { prefix: checkText });
    const request = { agent: this.#session.name, prefix };
    const nodes = await listAll('nodes', (pageToken) =>
      this.#session.call((call) => this.#client.listNodes({ ...request, pageToken }, call)),
    );
    return nodes.map(({ name, length }) => ({ name, length }));
  }

  /** Creates the node, or replaces its content. */
  async put(name: string, data: NodeData): Promise<void> {
    const bytes = toBytes(data);
    await this.#inOrder(name, () => this.#transfers.write(name, bytes, {}));
  }

  async append(name: string, data: NodeData): Promise<void> {
    const bytes = toBytes(data);
    await this.#inOrder(name, () => this.#transfers.write(name, bytes, { append: true }));
  }

  /** Overwrites from a position, and extends. Rejects with OUT_OF_RANGE if that would leave a gap. */
  async write(name: string, position: number, data: NodeData): Promise<void> {
    checkAmount('position', position);
    const request = { ...this.#node(name), position, data: toBytes(data), requestId: randomUUID() };
    await this.#inOrder(name, () =>
      this.#session.call((call) => this.#client.writeNode(request, call)),
    );
  }

  /** Puts only if the node holds `expected`, or with `undefined` is missing. Says whether it did. */
  async compareAndSet(
    name: string,
    expected: NodeData | undefined,
    data: NodeData,
  ): Promise<boolean> {
    const [before, after] = [expected === undefined ? undefined : toBytes(expected), toBytes(data)];
    const attempt = async (): Promise<boolean> => {
      const current = await this.#transfers.read(name, {});
      const isExpected = before ? (current?.data.equals(before) ?? false) : !current;
      const expectedVersion = current?.version ?? 0;
      if (isExpected) await this.#transfers.write(name, after, { expectedVersion });
      return isExpected;
    };
    return this.#inOrder(name, () => this.#untilUndisturbed(attempt));
  }

  /** Fails with NOT_FOUND, or with ABORTED if what it is reading is changed meanwhile. */
  async *getStream(
    name: string,
    range: { position?: number; length?: number } = {},
  ): AsyncIterable<Buffer> {
    checkOptions('getStream', range, RANGE_OPTIONS);
    for await (const { data } of this.#transfers.download(name, range))
      if (data.length > 0) yield data;
  }

  /** Puts, or appends, all that the source yields. If the source fails, nothing changes. */
  async putStream(name: string, source: Source, options: { append?: boolean } = {}): Promise<void> {
    const { append } = checkOptions('putStream', options, { append: checkBoolean });
    // A source may be slow, so it takes its turn among the node's writes only once it has ended.
    const awaitTurn = (): Promise<void> =>
      new Promise((begin) => {
        void this.#inOrder(name, () => {
          begin();
          return stored.catch(() => {});
        });
      });
    const stored = this.#transfers.stream(name, followedBy(source, awaitTurn), { append });
    await stored;
  }

  /** False if there was no such node. */
  async delete(name: string): Promise<boolean> {
    const request = { ...this.#node(name), requestId: randomUUID() };
    const { existed } = await this.#inOrder(name, () =>
      this.#session.call((call) => this.#client.deleteNode(request, call)),
    );
    return existed;
  }

  /** Deletes every node and property. False if there were none. */
  async deleteAll(): Promise<boolean> {
    const request = { agent: this.#session.name, requestId: randomUUID() };
    const { existed } = await this.#order.runAlone(() =>
      this.#session.call((call) => this.#client.deleteState(request, call)),
    );
    return existed;
  }

  async getProperty(key: string): Promise<Property['value'] | undefined> {
    const [found] = await this.#properties([key]);
    return found && fromWire(found.value!).value;
  }

  /** With their types, in order of creation. */
  async getProperties(): Promise<Map<string, Property>> {
    return new Map((await this.#properties([])).map(({ key, value }) => [key, fromWire(value!)]));
  }

  /** `undefined` deletes it. */
  setProperty(key: string, value: PropertyInput | undefined): Promise<void> {
    return this.setProperties([[key, value]]);
  }

  /** Sets all of these or none, and keeps the others. `undefined` deletes one. */
  async setProperties(
    changes:
      | Iterable<readonly [string, PropertyInput | undefined]>
      | Record<string, PropertyInput | undefined>,
  ): Promise<void> {
    if (!(Symbol.iterator in Object(changes))) checkRecord('changes', changes);
    const entries = Symbol.iterator in changes ? [...changes] : Object.entries(changes);
    const wanted = entries.map(([key, value]) => toChange(key, value));
    await this.#order.run(
      wanted.map(({ key }) => `property ${key}`),
      () => this.#change(wanted),
    );
  }

  /** As `compareAndSet`. Values are compared whatever their types. */
  compareAndSetProperty(
    key: string,
    expected: PropertyInput | undefined,
    value: PropertyInput | undefined,
  ): Promise<boolean> {
    const attempt = async (): Promise<boolean> => {
      const [current] = await this.#properties([key]);
      const isExpected = Object.is(
        current && fromWire(current.value!).value,
        expected === undefined ? undefined : toProperty(expected).value,
      );
      if (isExpected)
        await this.#change([{ ...toChange(key, value), expectedVersion: current?.version ?? 0 }]);
      return isExpected;
    };
    return this.#order.run([`property ${key}`], () => this.#untilUndisturbed(attempt));
  }

  /** ABORTED means that someone else wrote after the comparison, perhaps the same value again. */
  #untilUndisturbed(attempt: () => Promise<boolean>): Promise<boolean> {
    const isRetryable = (error: unknown): boolean => hasCode(error, 'ABORTED');
    return retrying(this.#session.closed, attempt, { isRetryable, maxDelayMs: 10 });
  }

  #inOrder<T>(name: string, write: () => Promise<T>): Promise<T> {
    return this.#order.run([`node ${name}`], write);
  }

  async #properties(keys: string[]): Promise<StateProperty[]> {
    for (const key of keys) checkText('key', key);
    const request = { agent: this.#session.name, keys };
    return (await this.#session.call((call) => this.#client.getProperties(request, call)))
      .properties;
  }

  async #change(changes: PropertyChange[]): Promise<void> {
    const request = { agent: this.#session.name, changes, requestId: randomUUID() };
    await this.#session.call((call) => this.#client.setProperties(request, call));
  }

  #node(name: string): { agent: string; name: string } {
    return { agent: this.#session.name, name: checkText('name', name) };
  }
}

async function* followedBy(source: Source, last: () => Promise<void>): AsyncGenerator<NodeData> {
  yield* source;
  await last();
}

function toChange(key: string, value: PropertyInput | undefined): PropertyChange {
  checkText('key', key);
  return { key, value: value === undefined ? null : toWire(toProperty(value)) };
}

/** Has the writes to one node or property take effect in the order of their calls, awaited or not. */
class WriteOrder {
  readonly #last = new Map<string, Promise<unknown>>();
  #lastOfAll: Promise<unknown> | undefined;

  run<T>(targets: string[], write: () => Promise<T>): Promise<T> {
    const earlier = [this.#lastOfAll, ...targets.map((target) => this.#last.get(target))];
    const written = Promise.all(earlier.filter((one) => one !== undefined)).then(write);
    const forget = (): void => {
      for (const target of targets) if (this.#last.get(target) === ended) this.#last.delete(target);
    };
    const ended = written.then(forget, forget);
    for (const target of targets) this.#last.set(target, ended);
    return written;
  }

  /** For a write to everything. */
  runAlone<T>(write: () => Promise<T>): Promise<T> {
    const written = this.run([...this.#last.keys()], write);
    this.#lastOfAll = written.catch(() => {});
    return written;
  }
}
