import type { Rights } from '@entente/contracts';
import type { AnyHandler } from '../local-client.js';

/**
 * Gives each call from a platform service the rights that the service declared. In secure mode it
 * goes behind the guard, which leaves only a proved name in the context.
 *
 * @param declared By the name of the service.
 */
export function withRights(
  handlers: object,
  declared: ReadonlyMap<string, Rights | undefined>,
): object {
  const wrapped = Object.entries(handlers as Record<string, AnyHandler>).map(
    ([name, handler]): [string, AnyHandler] => [
      name,
      (request, context) => {
        const rights = context.service && declared.get(context.service);
        return handler(request, rights ? { ...context, rights } : context);
      },
    ],
  );
  return Object.fromEntries(wrapped);
}
