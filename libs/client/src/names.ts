import {
  madeUpName,
  StatusError,
  type AgentSpec,
  type CallOptions,
  type Transport,
} from '@entente/contracts';
import { noPlatformMessage } from './unreachable.js';

/** How long what belongs to one process outlives it. Enough to ride out a broken connection. */
export const PROCESS_HOLD_MS = 60_000;
/** A refused connection fails at once. This is for an address that swallows packets. */
const FIRST_CALL_TIMEOUT_MS = 5000;

export interface Registration {
  name: string;
  /** For a made-up name: the spec that registers it again. It ends with its last reader. */
  anonymous: AgentSpec | undefined;
  /** The protocol of the legacy agent that holds the name, or empty. */
  dialect: string;
}

/** Makes a call to an address at which there may be nothing. */
export function firstCall<T>(
  address: string,
  call: (options: CallOptions) => Promise<T>,
): Promise<T> {
  const signal = AbortSignal.timeout(FIRST_CALL_TIMEOUT_MS);
  return call({ signal }).catch((cause: unknown) => {
    if (!signal.aborted) throw cause;
    const silence = `nothing came within ${FIRST_CALL_TIMEOUT_MS / 1000} s`;
    throw new StatusError('UNAVAILABLE', noPlatformMessage(address, silence), { cause });
  });
}

/** A client's first call. It creates the name if it is missing, or makes one up if none is given. */
export async function registerName(
  transport: Transport,
  server: string,
  givenName: string | undefined,
  callerId?: string,
): Promise<Registration> {
  const name = givenName ?? madeUpName(callerId);
  const anonymous =
    givenName === undefined
      ? { holdMs: PROCESS_HOLD_MS, anonymous: true, dialect: '', attributes: {} }
      : undefined;
  const { agent } = await firstCall(server, (options) =>
    transport.registerAgent({ name, spec: anonymous ?? null }, options),
  );
  return { name, anonymous, dialect: agent?.spec?.dialect ?? '' };
}

/** A legacy agent cannot be told that it was displaced, so its name is taken only while it is away. */
export function nameInUseError(name: string, dialect: string): StatusError {
  const reason = `the name ${name} is in use by a ${dialect.toUpperCase()} agent; stop that agent first, or choose another name`;
  return new StatusError('ALREADY_EXISTS', reason);
}
