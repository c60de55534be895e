import {
  DEFAULT_SPACE,
  hasCode,
  isAdmin,
  isPlatformAdmin,
  mayCallIn,
  methodName,
  onAbort,
  serviceDefinition,
  serviceOf,
  spaceNameOf,
  StatusError,
  type CallContext,
  type Caller,
  type SpaceRef,
} from '@entente/contracts';
import type { AnyHandler } from '../handlers.js';
import { auditLog, type Logger } from '../log.js';
import type { Gatekeeper } from './gatekeeper.js';

/**
 * Who may make a call at all, in secure mode. Its handler may then ask more, such as that the agent
 * it names is the caller's. A call that has no rule is denied.
 */
export type Rule =
  'anyone' | 'any credential' | 'admin' | 'platform admin' | 'service' | 'admin or service';

export type Rules<Handlers> = Record<keyof Handlers, Rule>;

/** Whose calls one instance of a service takes. Undefined is the space `default`. */
export type Serves = SpaceRef | undefined | 'all spaces';

/** Why this caller may not reach this instance by a call in this space, if so. */
function whyOutside(caller: Caller, space: string, serves: Serves): string | undefined {
  if (serviceOf(caller)) return undefined;
  const confined = `this ${caller.name ? 'name' : 'login'} is good only in the space ${spaceNameOf(caller)}`;
  if (!mayCallIn(caller, space)) return confined;
  if (serves === 'all spaces') return undefined;
  if (space !== spaceNameOf({ space: serves })) return confined;
  return caller.space && caller.space.id !== serves?.id
    ? `${confined} that has been deleted`
    : undefined;
}

/** Why the rule keeps this caller out, if it does. */
function whyDenied(rule: Rule | undefined, caller: Caller): string | undefined {
  const isService = serviceOf(caller) !== undefined;
  switch (rule) {
    case 'anyone':
    case 'any credential':
      return undefined;
    case 'admin':
      return isAdmin(caller) ? undefined : 'only an administrator may make this call';
    case 'platform admin':
      return isPlatformAdmin(caller)
        ? undefined
        : `only an administrator${caller.space ? ' of the platform' : ''} may make this call`;
    case 'service':
      return isService ? undefined : 'only a platform service may make this call';
    case 'admin or service':
      return isAdmin(caller) || isService
        ? undefined
        : 'only an administrator or a platform service may make this call';
    default:
      return 'no rule allows this call';
  }
}

const audited = new WeakSet<Error>();

/** For a handler that has put this refusal in the audit log itself, so that the guard does not. */
export function markAudited(refusal: Error): void {
  audited.add(refusal);
}

/** Wraps a service's handlers for secure mode: each call is authenticated, and let in only by its rule. */
export function guard<Handlers extends object>(
  service: string,
  handlers: Handlers,
  rules: Partial<Record<string, Rule>>,
  gatekeeper: Gatekeeper,
  log: Logger,
  serves?: Serves,
): Handlers {
  const audit = auditLog(log);
  const guarded = Object.entries(serviceDefinition(service)).map(
    ([rpc, { path, responseStream }]) => {
      const name = methodName(rpc);
      const handler = (handlers as Record<string, AnyHandler>)[name]!;

      const open = (context: CallContext): GuardedCall =>
        new GuardedCall({ rpc, path, rule: rules[name], serves, gatekeeper, audit }, context);

      async function unary(request: unknown, context: CallContext): Promise<unknown> {
        const call = open(context);
        try {
          return await handler(request, await call.admit());
        } catch (error) {
          throw call.failure(error);
        } finally {
          call.close();
        }
      }

      async function* streaming(request: unknown, context: CallContext): AsyncGenerator<unknown> {
        const call = open(context);
        try {
          for await (const response of handler(
            request,
            await call.admit(),
          ) as AsyncIterable<unknown>) {
            call.throwIfCut();
            yield response;
          }
          call.throwIfCut();
        } catch (error) {
          throw call.failure(error);
        } finally {
          call.close();
        }
      }

      return [name, responseStream ? streaming : unary];
    },
  );
  return Object.fromEntries(guarded) as Handlers;
}

interface Gate {
  rpc: string;
  path: string;
  rule: Rule | undefined;
  serves: Serves;
  gatekeeper: Gatekeeper;
  audit: Logger;
}

class GuardedCall {
  readonly #gate: Gate;
  readonly #context: CallContext;
  readonly #ended = new AbortController();
  readonly #cleanUps: (() => void)[] = [];
  #caller: Caller | undefined;
  #cut: StatusError | undefined;

  constructor(gate: Gate, context: CallContext) {
    this.#gate = gate;
    this.#context = context;
  }

  /** Gives the handler's context, in which nothing is the caller's mere claim. */
  async admit(): Promise<CallContext> {
    const { rule, path, serves, gatekeeper } = this.#gate;
    const { signal, remote } = this.#context;
    if (rule === 'anyone') return { signal, remote, service: undefined };
    // Only a call from within this process has no remote end, and it says itself who it is.
    const caller = (this.#caller = remote
      ? await gatekeeper.authenticate(remote, path)
      : this.#context.caller);
    if (!caller) throw new StatusError('UNAUTHENTICATED', 'the call has no caller');
    const space = this.#context.space ?? caller.space?.name;
    const denial = whyOutside(caller, space ?? DEFAULT_SPACE, serves) ?? whyDenied(rule, caller);
    if (denial) throw new StatusError('PERMISSION_DENIED', denial);
    this.#cleanUps.push(onAbort(signal, () => this.#ended.abort()));
    if (remote)
      this.#cleanUps.push(
        gatekeeper.watch(caller, (error) => this.#ended.abort((this.#cut ??= error))),
      );
    this.throwIfCut();
    return { signal: this.#ended.signal, remote, caller, space, service: serviceOf(caller) };
  }

  throwIfCut(): void {
    if (this.#cut) throw this.#cut;
  }

  /** What to fail the call with. A refusal is logged, unless its handler keeps its own record, as logins do. */
  failure(error: unknown): unknown {
    const { rpc, rule, audit } = this.#gate;
    const failure = this.#cut ?? error;
    if (
      rule !== 'anyone' &&
      hasCode(failure, 'UNAUTHENTICATED', 'PERMISSION_DENIED') &&
      !audited.has(failure)
    ) {
      audit.warn(
        {
          method: rpc,
          peer: this.#context.remote?.address,
          ...auditFields(this.#caller),
          code: failure.code,
          reason: failure.message,
        },
        'refused a call',
      );
    }
    return failure;
  }

  close(): void {
    for (const cleanUp of this.#cleanUps) cleanUp();
  }
}

export function auditFields(caller: Caller | undefined): object {
  return {
    principal: caller?.principal,
    name: caller?.name || undefined,
    callerSpace: caller?.space?.name,
    apiKey: caller?.apiKeyId,
    actingFor: caller?.delegation?.holder.name,
  };
}
