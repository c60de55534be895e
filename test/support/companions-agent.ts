import { once } from 'node:events';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { KqmlError, KqmlReader } from '@entente/kqml';
import { onTestFinished, vi } from 'vitest';
import { freePort } from './free-port.js';

const WAIT = { timeout: 20_000, interval: 2 };

/** A scripted Companions agent: a listener, and a new connection for each message that it sends. */
export class CompanionsAgent {
  /** What has arrived and has not been taken by `next`, pings aside. */
  readonly inbox: string[] = [];
  /** How many messages came on each connection that the gateway made. */
  readonly messagesPerConnection: number[] = [];
  pings = 0;
  /** Gives the text to write back on a ping's own connection, if any. */
  answerPing = (label: string): string | undefined => this.update(label);
  /** Set this to be like kqml.net, which closes none: the connections that brought mail, or pings too. */
  held: { mail: Socket[]; all: Socket[] } | undefined;
  readonly #server: Server = createServer({ allowHalfOpen: true }, (socket) => this.#serve(socket));

  private constructor(
    readonly name: string,
    public gatewayPort: number,
    readonly port: number,
    private readonly address: string,
  ) {
    onTestFinished(() => {
      this.#server.close();
      for (const socket of this.held?.all ?? []) socket.destroy();
    });
  }

  /** Listens, but does not register. */
  static async start(
    gatewayPort: number,
    name: string,
    { port = 0, address = '127.0.0.1' } = {},
  ): Promise<CompanionsAgent> {
    const agent = new CompanionsAgent(name, gatewayPort, port || (await freePort()), address);
    await agent.listen();
    return agent;
  }

  static async register(
    ...args: Parameters<typeof CompanionsAgent.start>
  ): Promise<CompanionsAgent> {
    const agent = await CompanionsAgent.start(...args);
    const refusal = await agent.register();
    if (refusal) throw new Error(refusal);
    return agent;
  }

  /** The host is one that cannot be dialled, as a remote client's is. */
  register(): Promise<string> {
    const address = `("socket://facilitator.invalid:${this.port}" nil nil ${this.port})`;
    return this.send(`(register :sender ${this.name} :receiver facilitator :content ${address})`);
  }

  /** Unlike a real agent, it waits for the gateway to close, and gives what that wrote. */
  async send(message: string): Promise<string> {
    const socket = connect({
      host: '127.0.0.1',
      port: this.gatewayPort,
      localAddress: this.address,
    });
    let answer = '';
    socket.end(`${message}\n`).on('data', (bytes: Buffer) => (answer += bytes.toString()));
    await once(socket, 'close');
    return answer;
  }

  next(): Promise<string> {
    return vi.waitUntil(() => this.inbox.shift(), WAIT);
  }

  update(label: string): string {
    const content = `(:agent ${this.name} :uptime (0 0 0 0 0 1) :status :OK :state idle)`;
    return `(update :sender ${this.name} :content ${content} :receiver facilitator :in-reply-to ${label})`;
  }

  async listen(): Promise<void> {
    await once(this.#server.listen(this.port, this.address), 'listening');
  }

  async stopListening(): Promise<void> {
    await once(this.#server.close(), 'close');
  }

  #serve(socket: Socket): void {
    const reader = new KqmlReader();
    const place = this.messagesPerConnection.push(0) - 1;
    socket.on('error', () => {}).on('end', () => this.held ?? socket.end());
    this.held?.all.push(socket);
    socket.on('data', (bytes: Buffer) => {
      for (const message of reader.push(bytes)) {
        if (message instanceof KqmlError) throw message;
        this.messagesPerConnection[place]!++;
        if (message.performative !== 'ping' || message.get(':sender') !== 'facilitator') {
          this.held?.mail.push(socket);
          this.inbox.push(message.toString());
          continue;
        }
        this.pings++;
        const answer = this.answerPing(message.get(':reply-with') as string);
        if (answer) socket.write(`${answer}\n`);
      }
    });
  }
}
