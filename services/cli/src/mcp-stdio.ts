// `entente mcp`. A host starts it once and does not try again, so it starts whether or not the
// platform is there, and connects when a tool needs it.
import { Transform } from 'node:stream';
import { openAccess, type Access } from '@entente/client';
import { lastingMadeUpName, messageOf, spoilLongNumbers, StatusError } from '@entente/contracts';
import { createServer, listedAgents, SkillTools, type Caller } from '@entente/mcp';
import { serveStdio, StdioServerTransport } from '@modelcontextprotocol/server/stdio';
import { interruption, type ClientOptions } from './client/options.js';
import { harmless } from './escaping.js';

/** Tasks and their keys belong to a name, so with none given it is the same one in every run. */
const OPEN_NAME = 'mcp';
/** A longer line ends the connection, so there is room for the largest message in Base64. */
const MAX_LINE_BYTES = 96 * 2 ** 20;

export async function serve(options: ClientOptions): Promise<void> {
  const platform = new Platform(options);
  const skills = new SkillTools(listedAgents(async () => (await platform.access()).directory));
  const onError = (error: unknown): void => console.error(`entente: ${harmless(messageOf(error))}`);
  const transport = new StdioServerTransport(process.stdin.pipe(exactLines()), process.stdout, {
    maxBufferSize: MAX_LINE_BYTES,
  });
  const handle = serveStdio(
    () => {
      const caller = (): Promise<Caller> => platform.caller();
      const { server } = createServer({
        skills,
        caller,
        announcesChanges: true,
        namesOutages: true,
        onError,
      });
      const closed = new AbortController();
      server.onclose = () => closed.abort();
      skills.listen(() => void server.sendToolListChanged().catch(onError), closed.signal);
      return server;
    },
    { transport, onerror: onError },
  );
  await new Promise<void>((resolve) => {
    const { onclose } = transport;
    transport.onclose = () => resolve(onclose?.());
    interruption().addEventListener('abort', () => resolve(handle.close()));
  });
  process.stdin.destroy();
  await platform.close();
}

/** The transport parses each line, and would round a long number before a tool could refuse it. */
function exactLines(): Transform {
  let [held, heldBytes] = [[] as Buffer[], 0];
  return new Transform({
    transform(chunk: Buffer, _, done) {
      const end = heldBytes > MAX_LINE_BYTES ? chunk.length : chunk.lastIndexOf('\n') + 1;
      if (end > 0) {
        this.push(spoilLongNumbers(Buffer.concat([...held, chunk.subarray(0, end)]).toString()));
        [held, heldBytes] = [[], 0];
      }
      held.push(chunk.subarray(end));
      heldBytes += chunk.length - end;
      done();
    },
  });
}

/** Opens anew after a failure to log in, or once the login has ended. */
class Platform {
  #opening: Promise<Access> | undefined;
  #isClosed = false;

  constructor(private readonly options: ClientOptions) {}

  access(): Promise<Access> {
    if (this.#isClosed) return Promise.reject(new StatusError('CANCELLED', 'the host has gone'));
    return (this.#opening ??= this.#open().catch((cause: unknown) => {
      this.#opening = undefined;
      // Such as a file that cannot be read, which the user has to hear of.
      if (cause instanceof StatusError) throw cause;
      throw new StatusError('FAILED_PRECONDITION', messageOf(cause), { cause });
    }));
  }

  async caller(): Promise<Caller> {
    const { tasks, identity } = await this.access();
    const agent = identity
      ? (identity.actingFor?.name ?? (identity.name || lastingMadeUpName(identity.holder.id)))
      : (this.options.as ?? OPEN_NAME);
    return { tasks, actor: { agent } };
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    (await this.#opening?.catch(() => undefined))?.close();
  }

  async #open(): Promise<Access> {
    const access = await openAccess({ ...this.options, name: this.options.as });
    try {
      await access.check();
    } catch (error) {
      access.close();
      throw error;
    }
    if (access.identity)
      access.identity.onEnd = () => {
        access.identity!.onEnd = undefined;
        this.#opening = undefined;
        // Once the call that was refused has failed with that as its cause.
        setImmediate(() => access.close());
      };
    return access;
  }
}
