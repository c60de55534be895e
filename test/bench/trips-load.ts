import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { median, quantile } from './report.js';

const MESSAGES = 100_000;
const WARM_UP_MESSAGES = 25_000;
const IN_FLIGHT = 4000;
const ROUND_TRIPS = 1000;
const CONTENT =
  '(shipment :id ONT::V27182 :items ((plums 12.5 kilos) (pears 40 crates) (tea 1200 packets)) :depot W::|North-7| ' +
  ':remark "keep the \\"green\\" crates out of the sun, please" :flags (chilled insured weighed))';

export interface TripsResult {
  perSecond: number;
  medianMs: number;
  p99Ms: number;
}

let pairs = 0;

/** One module streams to another, then two play ping-pong. Fails on loss or disorder. */
export async function loadTripsPort(port: number): Promise<TripsResult> {
  const perSecond = await withModules(port, async (source, sink) => {
    await stream(source, sink, WARM_UP_MESSAGES);
    return stream(source, sink, MESSAGES);
  });
  const times = await timeTripsRoundTrips(port);
  return { perSecond, medianMs: median(times), p99Ms: quantile(times, 0.99) };
}

export function streamBetweenModules(port: number, total: number): Promise<number> {
  return withModules(port, (source, sink) => stream(source, sink, total));
}

export function timeTripsRoundTrips(port: number): Promise<number[]> {
  return withModules(port, async (source, sink) => {
    const times: number[] = [];
    sink.onNumber = (n) => sink.socket.write(source.messageFor(n));
    while (times.length < ROUND_TRIPS) {
      const startedMs = performance.now();
      await new Promise((resolve) => {
        source.onNumber = resolve;
        source.socket.write(sink.messageFor(times.length));
      });
      times.push(performance.now() - startedMs);
    }
    return times;
  });
}

async function withModules<T>(
  port: number,
  work: (source: Module, sink: Module) => Promise<T>,
): Promise<T> {
  const suffix = `${process.pid}-${++pairs}`;
  const source = await Module.join(port, `source-${suffix}`);
  const sink = await Module.join(port, `sink-${suffix}`);
  try {
    return await work(source, sink);
  } finally {
    for (const { socket } of [source, sink]) socket.end();
  }
}

function stream(source: Module, sink: Module, total: number): Promise<number> {
  return new Promise((resolve, reject) => {
    const startedMs = performance.now();
    let sent = 0;
    let received = 0;
    const topUp = (): void => {
      let text = '';
      for (; sent < Math.min(total, received + IN_FLIGHT); sent++) text += sink.messageFor(sent);
      if (text) source.socket.write(text);
    };
    sink.onNumber = (n) => {
      if (n !== received) reject(new Error(`message ${n} came in place of ${received}`));
      if (++received === total) resolve((1000 * total) / (performance.now() - startedMs));
      else if (received % (IN_FLIGHT / 8) === 0) topUp();
    };
    topUp();
  });
}

class Module {
  onNumber: (n: number) => void = () => {};

  private constructor(
    readonly socket: Socket,
    readonly name: string,
  ) {
    let rest = '';
    socket.setEncoding('utf8').on('data', (text: string) => {
      const lines = (rest + text).split('\n');
      rest = lines.pop()!;
      for (const line of lines)
        this.onNumber(parseInt(line.slice(line.indexOf(':x-n ') + 5, line.indexOf(' :content'))));
    });
  }

  /** Resolves once a message to itself has shown that it is registered. */
  static async join(port: number, name: string): Promise<Module> {
    const module = new Module(connect({ host: '127.0.0.1', port, noDelay: true }), name);
    module.socket.write(`(register :name ${name})\n${module.messageFor(0)}`);
    await once(module.socket, 'data');
    return module;
  }

  messageFor(n: number): string {
    return `(tell :receiver ${this.name} :ontology trade :x-n ${n} :content ${CONTENT})\n`;
  }
}
