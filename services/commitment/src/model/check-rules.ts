import { Hierarchy, splitAct } from './hierarchy.js';
import type { Policy, RuleBook } from './policy.js';

/** `$subject` is the act of the commitment that the message answers, less its first type. */
const ACT_VARIABLES = ['$performative', '$act', '$subject'];

export interface Fault {
  path: readonly PropertyKey[];
  message: string;
}

/** The added policies come first, and one that has a standard policy's name takes its place. */
export function extended(base: RuleBook, added: RuleBook): RuleBook {
  const types = new Map(Object.entries(base.types));
  for (const [type, parents] of Object.entries(added.types))
    types.set(type, [...(types.get(type) ?? []), ...parents]);
  const isNew = ({ name }: Policy): boolean => !base.policies.some((old) => old.name === name);
  return {
    types: Object.fromEntries(types),
    policies: [
      ...added.policies.filter(isNew),
      ...base.policies.map((old) => added.policies.find(({ name }) => name === old.name) ?? old),
    ],
  };
}

/** What is wrong with `part` of the `whole`, beyond its shape. Paths lead into the part. */
export function faultsOf(part: RuleBook, whole: RuleBook): Fault[] {
  const hierarchy = new Hierarchy(whole.types);
  const makers = new Set(whole.policies.filter(({ creates }) => creates).map(({ name }) => name));
  const faults: Fault[] = [];
  const fault = (path: PropertyKey[], message: string): number => faults.push({ path, message });
  const checkType = (type: string, path: PropertyKey[]): void => {
    if (!hierarchy.has(type)) fault(path, `"${type}" is not a type; add it under "types"`);
  };
  const checkMaker = (name: string, path: PropertyKey[]): void => {
    if (!makers.has(name)) fault(path, `no policy named "${name}" creates commitments`);
  };

  for (const [type, parents] of Object.entries(part.types)) {
    parents.forEach((parent, at) => checkType(parent, ['types', type, at]));
    if (hierarchy.ancestorsOf(type).includes(type))
      fault(['types', type], `"${type}" would be its own ancestor`);
  }
  part.policies.forEach(({ name, when, creates, ends }, index) => {
    const at = (...path: PropertyKey[]): PropertyKey[] => ['policies', index, ...path];
    if (part.policies.findIndex((other) => other.name === name) < index)
      fault(at('name'), `an earlier policy is named "${name}" too`);
    if (!creates === !ends) fault(at(), 'a policy has either "creates" or "ends"');
    if (ends && when.answers)
      fault(at('when', 'answers'), 'this is only for a policy that creates');
    for (const list of ['performative', 'except'] as const)
      when[list]?.forEach((type, n) => checkType(type, at('when', list, n)));
    when.answers?.forEach((maker, n) => checkMaker(maker, at('when', 'answers', n)));
    ends?.of?.forEach((maker, n) => checkMaker(maker, at('ends', 'of', n)));
    if (ends?.as === 'fulfilled' && ends.by !== 'debtor')
      fault(at('ends', 'by'), "only the debtor's own message can fulfil a commitment");
    creates?.forEach(({ performative, act = '' }, n) => {
      checkType(performative, at('creates', n, 'performative'));
      for (const word of splitAct(act).filter((type) => type.startsWith('$'))) {
        if (!ACT_VARIABLES.includes(word))
          fault(at('creates', n, 'act'), `${word} is not one of ${ACT_VARIABLES.join(', ')}`);
        else if (word === '$subject' && !when.answers)
          fault(at('creates', n, 'act'), '$subject needs "answers" under "when"');
      }
    });
  });
  return faults;
}

export function describePath(path: readonly PropertyKey[]): string {
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`));
  return steps.join('').replace(/^\./, '');
}
