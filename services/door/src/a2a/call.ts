import type { ServerResponse } from 'node:http';
import { ServerCallContext, type User } from '@a2a-js/sdk/server';
import { shown, StatusError, type Actor, type Origin } from '@entente/contracts';
import type { Door } from '../door.js';
import type { Exposed } from '../exposures.js';

/** One HTTP request to an exposed agent. The A2A package carries it to the handler as its user. */
export interface Call extends User {
  door: Door;
  exposed: Exposed;
  origin: Origin;
  /** If the caller has shown an API key. */
  keyId: string | undefined;
  actor: Actor;
  /** That of the protocol, "1.0" or "0.3". */
  version: string;
  traceparent: string;
  response: ServerResponse;
  /** Aborts when the response has ended, or the caller has hung up. */
  closing: AbortSignal;
  /** Counts messages of this size as held for the answer, in place of any before. */
  holdAnswer(bytes: number): void;
  /** The HTTP status, if the platform has failed the call for a reason that A2A has no error for. */
  failedWith?: number;
}

export function contextOf(call: Call): ServerCallContext {
  return new ServerCallContext({ user: call, requestedVersion: call.version });
}

export function callIn({ user }: ServerCallContext): Call {
  return user as Call;
}

/** A stranger cannot tell it from a name that nobody has. */
export function notExposed(name: string): StatusError {
  return new StatusError('NOT_FOUND', `no agent named ${shown(name)} is exposed here`);
}

export async function findExposed(door: Door, name: string): Promise<Exposed> {
  const exposed = await door.exposures.find(name);
  if (!exposed) throw notExposed(name);
  return exposed;
}
