import { isAdmin, serviceOf, type Caller } from '@entente/contracts';

/**
 * Who may make a call at all, in secure mode. Its handler may then ask more, such as that the agent
 * it names is the caller's. A call that has no rule is denied.
 */
export type Rule = 'anyone' | 'any credential' | 'admin' | 'service' | 'admin or service';

export type Rules<Handlers> = Record<keyof Handlers, Rule>;

/** Why the rule keeps this caller out, if it does. */
export function whyDenied(rule: Rule | undefined, caller: Caller): string | undefined {
  const isService = serviceOf(caller) !== undefined;
  switch (rule) {
    case 'anyone':
    case 'any credential':
      return undefined;
    case 'admin':
      return isAdmin(caller) ? undefined : 'only an administrator may make this call';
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
