import { messageOf, type Decision, type Mail } from '@entente/contracts';
import type { ProxyDeps } from '../deps.js';
import { denial, Filter, isDenial } from '../rules/filter.js';
import { loadRules, type ProtectionRecord } from '../rules/record.js';
import { Authoriser } from './authoriser.js';

type Deps = Pick<ProxyDeps, 'settings' | 'stopping'>;

/** A record, made ready to judge by. */
export class Policy {
  static async of(deps: Deps, record: ProtectionRecord): Promise<Policy> {
    const rules = await loadRules(record.rules);
    const authoriser =
      rules.authoriser && new Authoriser(rules.authoriser, deps.settings.authoriserNetworks);
    return new Policy(deps, record, new Filter(rules), authoriser);
  }

  private constructor(
    private readonly deps: Deps,
    readonly record: ProtectionRecord,
    readonly filter: Filter,
    readonly authoriser: Authoriser | undefined,
  ) {}

  /** A promise only if the authoriser is asked. */
  decide(mail: Mail, isReply: boolean): Decision | Promise<Decision> {
    const decision = this.#byRules(mail, isReply);
    if (!this.authoriser || isDenial(decision) || decision.step === 'accept') return decision;
    return this.authoriser.decide(this.record.name, mail, this.deps.stopping);
  }

  close(): void {
    this.authoriser?.close();
  }

  /** One message that cannot be judged must not hold up the rest for good. */
  #byRules(mail: Mail, isReply: boolean): Decision {
    try {
      return this.filter.judge(mail, isReply);
    } catch (error) {
      return denial(
        'deny',
        'unreadable',
        `the rule "unreadable" denies it: ${messageOf(error).slice(0, 200)}`,
      );
    }
  }
}
