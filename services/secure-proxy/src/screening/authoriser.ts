import { lookup } from 'node:dns/promises';
import { openChannel, type Channel } from '@entente/client';
import {
  abortingWith,
  AUTHORISER_SERVICE,
  hasCode,
  invalid,
  messageOf,
  serviceDefinition,
} from '@entente/contracts';
import type { AuthoriseResponse, Decision, Mail } from '@entente/contracts';
import { inNetworks, type Network } from '@entente/runtime';
import { denial } from '../rules/filter.js';
import type { AuthoriserSpec } from '../rules/rule-set.js';

const MAX_REASON_LENGTH = 300;
const STEP = 'authoriser';
const ALLOWED: Decision = {
  status: 0,
  step: STEP,
  rule: STEP,
  line: 0,
  explanation: 'the authoriser allows it',
};

/** The addresses to dial, checked as numbers so that a name cannot lead anywhere else. */
export async function resolveAuthoriser(
  { address }: AuthoriserSpec,
  networks: readonly Network[],
): Promise<string> {
  const { hostname, port } = splitAddress(address);
  const found = await lookup(hostname, { all: true });
  const isAllowed = inNetworks(networks);
  const allowed = found.filter((one) => isAllowed(one.address));
  if (allowed.length === 0)
    throw invalid(`the authoriser's address ${address} is outside --authoriser-networks`);
  const ipv4 = allowed.filter(({ family }) => family === 4).map((one) => `${one.address}:${port}`);
  return ipv4.length > 0 ? ipv4.join(',') : `[${allowed[0]!.address}]:${port}`;
}

/** The user's own service, for one agent. */
export class Authoriser {
  #channel: Promise<Channel> | undefined;

  constructor(
    private readonly spec: AuthoriserSpec,
    private readonly networks: readonly Network[],
  ) {}

  /** Whatever goes wrong, short of our stopping, is a denial. */
  async decide(agent: string, mail: Mail, stopping: AbortSignal): Promise<Decision> {
    const timeout = AbortSignal.timeout(this.spec.timeout);
    const hangUp = abortingWith(timeout, stopping);
    const opening = (this.#channel ??= this.#open());
    try {
      const call = (await opening).unary(serviceDefinition(AUTHORISER_SERVICE).Authorise!, {});
      const request = { agent, message: { ...mail, screening: undefined } };
      const { allow, reason } = (await call(request, {
        signal: hangUp.signal,
      })) as AuthoriseResponse;
      return allow ? ALLOWED : denied('the authoriser denies it', reason);
    } catch (error) {
      stopping.throwIfAborted();
      const isAway = hasCode(error, 'UNAVAILABLE');
      if ((isAway || timeout.aborted) && this.#channel === opening) this.#retire(opening);
      if (timeout.aborted)
        return denied(`the authoriser did not answer within ${this.spec.timeout} ms`);
      return denied(
        'the authoriser failed',
        isAway ? `${this.spec.address} is unavailable` : messageOf(error),
      );
    } finally {
      hangUp.abort();
    }
  }

  close(): void {
    this.#channel?.then((channel) => channel.close()).catch(() => {});
    this.#channel = undefined;
  }

  /** The connection may be dead, or the name lead elsewhere by now. Calls under way may finish. */
  #retire(opening: Promise<Channel>): void {
    this.#channel = undefined;
    const close = (): void => void opening.then((channel) => channel.close()).catch(() => {});
    setTimeout(close, this.spec.timeout).unref();
  }

  async #open(): Promise<Channel> {
    const { address, tls, ca } = this.spec;
    try {
      const trust = {
        serverName: splitAddress(address).hostname,
        ...(ca && { ca: Buffer.from(ca) }),
      };
      return openChannel(
        await resolveAuthoriser(this.spec, this.networks),
        undefined,
        tls || ca ? trust : undefined,
        { isPinged: false },
      );
    } catch (error) {
      this.#channel = undefined;
      throw error;
    }
  }
}

function splitAddress(address: string): { hostname: string; port: string } {
  const colon = address.lastIndexOf(':');
  return {
    hostname: address.slice(0, colon).replace(/^\[|\]$/g, ''),
    port: address.slice(colon + 1),
  };
}

function denied(what: string, why = ''): Decision {
  return denial(STEP, STEP, why ? `${what}: ${why.slice(0, MAX_REASON_LENGTH)}` : what);
}
