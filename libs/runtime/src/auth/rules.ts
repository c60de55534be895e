/**
 * Who may make a call at all, in secure mode. Its handler may then ask more, such as that the agent
 * it names is the caller's. A call that has no rule is denied.
 */
export type Rule = 'anyone' | 'any credential' | 'admin' | 'service' | 'admin or service';

export type Rules<Handlers> = Record<keyof Handlers, Rule>;
