/** Which messages a policy is about. A performative stands for its subtypes too. */
export interface Condition {
  performative: string[];
  except?: string[] | undefined;
  /** The leading types of its act. */
  act?: string | undefined;
  has?: ('reply-with' | 'act')[] | undefined;
  /** Whether it came through the gateway. */
  legacy?: boolean | undefined;
  /** It has just fulfilled a commitment that one of these policies made. */
  answers?: string[] | undefined;
}

export interface Creation {
  /** The other of the two is the creditor. */
  debtor: 'sender' | 'receiver';
  performative: string;
  /** Types and `ACT_VARIABLES`, with `|` between them. */
  act?: string | undefined;
  persistent?: boolean | undefined;
  action?: string | undefined;
}

/** `$subject` is the act of the commitment that the message answers, less its first type. */
export const ACT_VARIABLES = ['$performative', '$act', '$subject'];

export interface Ending {
  /** Who must have sent the message. */
  by: 'debtor' | 'creditor' | 'platform';
  /** The policies whose commitments it ends. By default, it ends any. */
  of?: string[] | undefined;
  as: 'fulfilled' | 'cancelled';
}

/** Has `creates` or `ends`. Of each kind, the first policy that fits is the one that applies. */
export interface Policy {
  name: string;
  when: Condition;
  creates?: Creation[] | undefined;
  ends?: Ending | undefined;
}

/** Everything in it is in lower case, but for the names of actions. */
export interface RuleBook {
  /** Each type with its parents. */
  types: Record<string, string[]>;
  policies: Policy[];
}
