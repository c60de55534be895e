import { SECURITY_VARIABLES, type SecurityOptions } from '@entente/client';
import {
  checkBoolean,
  checkFunction,
  checkOptions,
  checkRange,
  checkSignal,
  checkText,
  checkTime,
  numberFrom,
  type Checks,
} from './checks.js';
import { checkDescription, type DescriptionDraft } from './directory/description.js';

export interface ConnectOptions extends SecurityOptions {
  /** Its mail waits for it between runs. By default, a unique name that goes when the agent does. */
  name?: string | undefined;
  /** HOST:PORT. By default the variable ENTENTE_SERVER, the login's, or else 127.0.0.1:50051. */
  server?: string | undefined;
  /** The space to join, on a platform that has several. By default the variable ENTENTE_SPACE, or else `default`. */
  space?: string | undefined;
  /** How many handlers may run at once. Default 1, which also keeps them in order. */
  concurrency?: number | undefined;
  /** Share the name's mail with the other processes that say so, instead of taking over from them. */
  shared?: boolean | undefined;
  /** What the directory says of it. It replaces what an earlier run said. */
  description?: DescriptionDraft | undefined;
  /** False keeps it out of the directory. By default it is listed once it is described, or named and started. */
  register?: boolean | undefined;
  /** How long it stays online in the directory after its process dies. Default 10 s. */
  leaseMs?: number | undefined;
  /** The directory's HOST:PORT. By default the variable ENTENTE_DIRECTORY, or where the server says. */
  directory?: string | undefined;
  /** Refuse mail that its proxy has not signed, even if the platform says that it is not protected. */
  requireSignature?: boolean | undefined;
  /** Hears of failures that have no caller to throw to. By default they go to standard error. */
  onError?: ((error: Error) => void) | undefined;
}

export interface SendOptions {
  /** The message becomes a dead letter if it is still unread after this long. By default, never. */
  ttlMs?: number | undefined;
  /** A second send with the same key, from any process of this name, stores nothing. */
  idempotencyKey?: string | undefined;
  /** Sends a copy to every named agent. */
  broadcast?: boolean | undefined;
  /** The platform keeps the message for this long, and then delivers it. */
  delayMs?: number | undefined;
  /** Likewise, until this time: a Date, or milliseconds since 1970. */
  at?: Date | number | undefined;
}

export interface AskOptions {
  /** How long to wait for the reply, or for each answer of a stream. Default 30 s. */
  timeoutMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

export interface StreamOptions extends AskOptions {
  /** Has each answer made only when the loop is ready for it, by KQML's `standby` and `next`. */
  paced?: boolean | undefined;
}

export interface WaitOptions {
  /** After this long, the wait fails with DEADLINE_EXCEEDED. By default it has no end. */
  timeoutMs?: number | undefined;
}

export interface CloseOptions {
  /** How long running handlers have to end, and then waiting sends to leave. Default 5 s. */
  graceMs?: number | undefined;
}

export interface DrainOptions {
  /** Handlers that are still running after this long are interrupted. Default 60 s. */
  timeoutMs?: number | undefined;
}

const DEFAULT_TIMEOUT_MS = 30_000;
export const DEFAULT_GRACE_MS = 5000;
export const DEFAULT_DRAIN_MS = 60_000;
/** The most mail that the platform lets one reader hold. */
export const MAX_CONCURRENCY = 10_000;
/** Node fires a longer timer at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;
/** Past this, a sum of two would no longer be exact. */
export const MAX_AMOUNT = 2 ** 50;

const SECURITY_OPTIONS = Object.fromEntries(
  Object.keys(SECURITY_VARIABLES).map((name) => [name, checkText]),
) as Record<keyof SecurityOptions, typeof checkText>;

export const CONNECT_OPTIONS: Checks<ConnectOptions> = {
  name: checkText,
  server: checkText,
  concurrency: numberFrom(1, MAX_CONCURRENCY),
  shared: checkBoolean,
  description: (_, draft) => checkDescription(draft as DescriptionDraft),
  register: checkBoolean,
  leaseMs: numberFrom(1000, 3_600_000),
  directory: checkText,
  space: checkText,
  requireSignature: checkBoolean,
  onError: checkFunction,
  ...SECURITY_OPTIONS,
};

export const SEND_OPTIONS: Checks<SendOptions> = {
  ttlMs: numberFrom(0, MAX_AMOUNT),
  idempotencyKey: checkText,
  broadcast: checkBoolean,
  delayMs: numberFrom(0, MAX_AMOUNT),
  at: checkTime,
};

export const ASK_OPTIONS: Checks<AskOptions> = {
  timeoutMs: (_, timeoutMs) => timeoutOf({ timeoutMs } as AskOptions),
  signal: checkSignal,
};

export const STREAM_OPTIONS: Checks<StreamOptions> = { ...ASK_OPTIONS, paced: checkBoolean };

export const CLOSE_OPTIONS: Checks<CloseOptions> = { graceMs: numberFrom(0, MAX_TIMER_MS) };

export const DRAIN_OPTIONS: Checks<DrainOptions> = {
  timeoutMs: (name, ms) => ms === Infinity || checkRange(name, ms as number, 0, MAX_TIMER_MS),
};

export function timeoutOf({ timeoutMs = DEFAULT_TIMEOUT_MS }: AskOptions): number {
  return timeoutMs === Infinity ? timeoutMs : checkRange('timeoutMs', timeoutMs, 1, MAX_TIMER_MS);
}

/** For a wait that the platform times, and that by default has no end. */
export function waitTimeoutOf(owner: string, options: WaitOptions): number | undefined {
  const { timeoutMs = Infinity } = checkOptions(owner, options, { timeoutMs: () => {} });
  return timeoutMs === Infinity ? undefined : checkRange('timeoutMs', timeoutMs, 0, MAX_AMOUNT);
}
