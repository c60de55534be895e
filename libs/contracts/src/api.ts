// What calls have in common. Each service's client and handlers are generated from its proto.
import type { Caller, Presented } from './caller.js';
import type { Rights } from './rights.js';

/** The metadata key under which one platform service names itself to another. */
export const SERVICE_HEADER = 'entente-service';

export interface CallOptions {
  signal?: AbortSignal;
}

export interface CallContext {
  /** Aborts when the caller goes away or the server stops. */
  signal: AbortSignal;
  /** The platform service that is calling, if it is one. */
  service: string | undefined;
  /** The space that the call names, or else its credential. Only a service that is one for all spaces need look. */
  space?: string | undefined;
  /** The rights that this service declared. Absent for any other caller. */
  rights?: Rights;
  /** In secure mode, who is calling. Absent in open mode, and for calls that anyone may make. */
  caller?: Caller;
  /** For a call that came over a socket: the address it came from, and what it carried. */
  remote?: Presented & {
    address: string;
    /** Tells its socket from all others that are open. */
    connection?: string | undefined;
    /** What its client calls itself, which is the same on its socket to each replica. */
    client?: string | undefined;
  };
}

/** "SendMessage" in a proto is `sendMessage` in code. */
export function methodName(rpcName: string): string {
  return rpcName.charAt(0).toLowerCase() + rpcName.slice(1);
}
