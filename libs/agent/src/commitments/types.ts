import type { HandlerContext } from '../handling/routes.js';

export type CommitmentOutcome = 'fulfilled' | 'cancelled' | 'violated';
export type CommitmentState =
  'created' | 'started' | 'perform-action' | 'ready-fulfilled' | CommitmentOutcome;

export type CommitmentEvent =
  | { at: Date }
  | { everyMs: number }
  /** A message from or to the debtor that matches. */
  | { pattern: string; recurring?: boolean | undefined }
  /** Another commitment, by its id: its action succeeds or, with `outcome`, it ends so. */
  | { after: number; outcome?: CommitmentOutcome | undefined };

export type CommitmentEvents = {
  [Name in 'start' | 'perform' | 'stop' | 'violation']?: CommitmentEvent | undefined;
};

/** What an agent promises. */
export interface CommitmentDraft {
  creditor: string;
  /** Default `perform`. */
  performative?: string | undefined;
  act?: string | undefined;
  /** With one, the debtor's matching message to the creditor in this conversation fulfils it. */
  conversationId?: string | undefined;
  /** The name of the action that performs it. */
  action?: string | undefined;
  /** Higher runs first. Default 10. */
  priority?: number | undefined;
  parameters?: Record<string, string> | undefined;
  events?: CommitmentEvents | undefined;
  /**
   * By default in 60 s, or what the platform is set to, unless it is persistent or recurs. With an
   * action, that time starts once the action has run.
   */
  dueAt?: Date | undefined;
  /** Default true: its action alone does not fulfil it. */
  shared?: boolean | undefined;
  persistent?: boolean | undefined;
}

/** A commitment as it stood when it was read. */
export interface Commitment {
  id: number;
  /** Undefined while it is owed by whoever answers. */
  debtor: string | undefined;
  creditor: string;
  performative: string;
  act: string | undefined;
  conversationId: string | undefined;
  state: CommitmentState;
  flags: string[];
  priority: number;
  parameters: Record<string, string>;
  action: string | undefined;
  events: CommitmentEvents;
  createdAt: Date;
  dueAt: Date | undefined;
  endedAt: Date | undefined;
  /** When it was answered, if that was after the deadline. */
  answeredLateAt: Date | undefined;
  /** Why it ended. */
  reason: string | undefined;
  /** The message that created it, and the label that an answer must cite. */
  messageId: string | undefined;
  replyWith: string | undefined;
  /** What its guard's action returned. */
  guardStatus: number | undefined;
}

export interface CommitmentStep {
  at: Date;
  /** Such as `created`, `answered` or `violation`. */
  cause: string;
  /** The state that it left the commitment in. */
  state: CommitmentState;
  agent: string | undefined;
  messageId: string | undefined;
  /** That message as KQML, cut short if it is long. */
  message: string | undefined;
  detail: string | undefined;
}

/** A commitment must pass every test. With no party named, the agent itself is one. */
export interface CommitmentFilter {
  party?: string | undefined;
  debtor?: string | undefined;
  creditor?: string | undefined;
  states?: CommitmentState[] | undefined;
  /** Flags, or the masks `outstanding`, `obligated` and `executable`. */
  mask?: string[] | undefined;
  conversationId?: string | undefined;
  dueFrom?: Date | undefined;
  dueBefore?: Date | undefined;
}

export interface CommitmentUpdate {
  priority?: number | undefined;
  /** Merged into those that it has. `null` removes one. */
  parameters?: Record<string, string | null> | undefined;
  shared?: boolean | undefined;
  persistent?: boolean | undefined;
  marked?: boolean | undefined;
}

export interface DebtorRecord {
  kept: number;
  /** Answered in time, but with `error` or `failure`, as when a handler throws. */
  failed: number;
  /** Violated, and answered afterwards. */
  late: number;
  /** Violated, and never answered. */
  broken: number;
  cancelled: number;
  meanFulfilMs: number;
  maxFulfilMs: number;
}

/** Long texts in it are cut short. */
export interface CommitmentNotice extends Pick<
  Commitment,
  'id' | 'debtor' | 'creditor' | 'performative' | 'act' | 'conversationId' | 'replyWith' | 'reason'
> {
  state: CommitmentOutcome;
}

export interface ActionContext extends Pick<HandlerContext, 'signal'> {
  /** Above 1, an earlier run was cut short, and may have done some or all of the work. */
  readonly attempt: number;
}

/** Nothing is status 0. A negative status cancels the commitment, and tells the creditor. */
export type ActionResult = number | 'defer' | 'drop' | void;

export type CommitmentAction = (
  commitment: Commitment,
  context: ActionContext,
) => ActionResult | Promise<ActionResult>;

/** Returns the candidate to run next, or undefined to leave it to priority and age. */
export type CommitmentChooser = (candidates: Commitment[]) => Commitment | undefined;
