import { randomUUID } from 'node:crypto';
import { SilenceTimer } from '@entente/client';
import {
  attempts,
  hasCode,
  isTransient,
  StatusError,
  type StateClient,
  type UploadNodeRequest,
} from '@entente/contracts';
import { checkText } from '../checks.js';
import { closedError, GIVE_UP_MS, type Session } from '../session/session.js';
import { toBytes, type NodeData } from './values.js';

const PIECE_BYTES = 1024 * 1024;
const MAX_REREADS = 10;

export type Source = AsyncIterable<NodeData> | Iterable<NodeData>;

export interface Range {
  position?: number | undefined;
  length?: number | undefined;
}

interface WriteOptions {
  append?: boolean | undefined;
  expectedVersion?: number;
}

interface Content {
  data: Buffer;
  version: number;
}

/** Moves a node's bytes in pieces. A transfer may take any time, as long as the platform is there. */
export class Transfers {
  constructor(
    private readonly session: Session,
    private readonly client: StateClient,
  ) {}

  /** Rides out a restart of the platform, and takes effect once. */
  async write(name: string, data: Buffer, options: WriteOptions): Promise<void> {
    const request = this.#request(name, options);
    if (data.length <= PIECE_BYTES)
      return void (await this.session.call((call) =>
        this.client.writeNode({ ...request, append: options.append || undefined, data }, call),
      ));
    await this.session.call(() => this.#upload(request, [data]));
  }

  /** A source can be read only once, so this is not tried again. */
  stream(name: string, source: Source, options: WriteOptions): Promise<void> {
    return this.#upload(this.#request(name, options), source);
  }

  /** Undefined for a missing node. It starts again if the node changes meanwhile. */
  async read(name: string, range: Range): Promise<Content | undefined> {
    for (let rereads = 0; ; rereads++) {
      const pieces: Content[] = [];
      try {
        for await (const piece of this.download(name, range)) pieces.push(piece);
        return { data: Buffer.concat(pieces.map(({ data }) => data)), version: pieces[0]!.version };
      } catch (error) {
        if (hasCode(error, 'NOT_FOUND')) return undefined;
        if (!hasCode(error, 'ABORTED') || rereads === MAX_REREADS) throw error;
      }
    }
  }

  /** After a restart of the platform it goes on where it was, if the node is still the same. */
  async *download(name: string, { position = 0, length }: Range): AsyncGenerator<Content> {
    const target = { agent: this.session.name, name: checkText('name', name) };
    let version: number | undefined;
    const silence = new SilenceTimer(GIVE_UP_MS);
    for await (const attempt of attempts(this.session.closed)) {
      try {
        const request = { ...target, position, length };
        const responses = this.client.downloadNode(request, { signal: this.session.closed });
        for await (const { node, data } of responses) {
          version ??= node!.version;
          if (node && node.version !== version)
            throw new StatusError('ABORTED', 'the node changed while it was being read');
          position += data.length;
          if (length !== undefined) length -= data.length;
          yield { data, version };
          attempt.reset();
          silence.reset();
        }
        return;
      } catch (error) {
        if (this.session.closed.aborted) break;
        if (!isTransient(error) || silence.isOverAfterFailure()) throw error;
        // Waits for the platform as any call does, so that its absence is reported as that.
        await this.session.call((call) => this.client.readNode({ ...target, length: 0 }, call));
      }
    }
    throw closedError();
  }

  #request(name: string, options: WriteOptions): Omit<UploadNodeRequest, 'data' | 'last'> {
    return {
      agent: this.session.name,
      name: checkText('name', name),
      append: options.append ?? false,
      expectedVersion: options.expectedVersion,
      requestId: randomUUID(),
    };
  }

  async #upload(first: Omit<UploadNodeRequest, 'data' | 'last'>, source: Source): Promise<void> {
    let failure: { error: unknown } | undefined;
    async function* requests(): AsyncGenerator<UploadNodeRequest> {
      try {
        yield first as UploadNodeRequest;
        for await (const given of source) {
          const bytes = toBytes(given);
          for (let at = 0; at < bytes.length; at += PIECE_BYTES)
            yield { data: bytes.subarray(at, at + PIECE_BYTES) } as UploadNodeRequest;
        }
        yield { last: true } as UploadNodeRequest;
      } catch (error) {
        failure = { error };
        throw error;
      }
    }
    const pieces = requests();
    try {
      for await (const { node } of this.client.uploadNode(pieces, { signal: this.session.closed }))
        if (node) return;
      throw new StatusError('UNAVAILABLE', 'the upload ended with no answer');
    } catch (error) {
      // The call knows only that it was cancelled.
      throw failure ? failure.error : error;
    } finally {
      // Closes a source that was refused halfway.
      pieces.return(undefined).catch(() => {});
    }
  }
}
