// What the tools need from whoever serves them.
import type { Actor, CallOptions, Description, Parameter, TasksClient } from '@entente/contracts';

/** An agent, as far as the caller may know it. */
export interface Offer extends Pick<Description, 'name'>, Partial<Omit<Description, 'name'>> {
  /** It takes nothing but its skills. */
  isSkillsOnly?: boolean;
}

/** The agents that a caller may use. */
export interface Agents {
  /** In the order of their names. */
  list(options: CallOptions & { withSkills?: boolean }): AsyncIterable<Offer>;
  find(name: string, options: CallOptions): Promise<Offer | undefined>;
  /** Calls `look` once it has begun, and whenever skills may have changed, until it is aborted. */
  watch(look: () => void, signal: AbortSignal): void;
}

export interface Caller {
  tasks: TasksClient;
  actor: Actor;
  /** Throws unless the caller may ask this agent. Gives the parameters that its request must carry. */
  admit?(receiver: string): Promise<Parameter[]>;
  /** Whether the caller may still deal with the tasks that it has given this agent. */
  mayFollow?(receiver: string): Promise<boolean>;
}
