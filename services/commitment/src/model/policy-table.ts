import { isFromOutside } from '@entente/contracts';
import type { Hierarchy } from './hierarchy.js';
import type { Policy } from './policy.js';
import type { Utterance } from './utterance.js';

/** Policies by the performatives that they are about, in their order. */
export class PolicyTable {
  readonly #hierarchy: Hierarchy;
  readonly #byType: Map<string, Policy[]>;

  constructor(hierarchy: Hierarchy, policies: Policy[]) {
    const isAbout = ({ when }: Policy, type: string): boolean =>
      when.performative.some((kind) => hierarchy.isA(type, kind)) &&
      !when.except?.some((kind) => hierarchy.isA(type, kind));
    this.#hierarchy = hierarchy;
    this.#byType = new Map(
      hierarchy.types.map((type) => [type, policies.filter((policy) => isAbout(policy, type))]),
    );
  }

  about(type: string): Policy[] {
    return this.#byType.get(type) ?? [];
  }

  /** Those whose conditions the message meets, `answers` aside. */
  fitting({ performative, act, label, mail }: Utterance): Policy[] {
    return this.about(performative).filter(
      ({ when }) =>
        (when.has?.every((field) => (field === 'act' ? act : label)) ?? true) &&
        (when.act === undefined || this.#hierarchy.actMatches(act, when.act)) &&
        (when.legacy === undefined ||
          when.legacy === (mail.origin.dialect !== '' && !isFromOutside(mail.origin))),
    );
  }
}
