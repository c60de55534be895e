// A service declares the rights that it needs, and the process that hosts a callee puts them in the
// context of each call from it. So a callee asks what its caller may do, and never who it is.
// Rights do not travel: a call carries only the service's name, which secure mode proves.
import { LINK_DIALECT } from './agent-names.js';

/** What a platform service may do beyond what all of them may. */
export interface Rights {
  /** Register agents that have a dialect, act as them, and have their frames signed. */
  readonly speakForLegacyAgents?: true;
  /** Reserve names for links, register and describe those agents, and serve their mail and jobs. */
  readonly speakForLinks?: true;
  /** Unregister any agent that has a dialect. */
  readonly endLegacyAgents?: true;
  /** Have all traffic copied to its own mailboxes. */
  readonly readAllTraffic?: true;
  /** Pass a message on with whatever origin it came with, even a verified one. */
  readonly relayOrigins?: true;
  /** Send as the facilitator, with an origin that says that the words are another's. */
  readonly reportAsFacilitator?: true;
  /** Send past a space's quota of stored bytes, having found room for that mail when it took it. */
  readonly sendAdmittedMail?: true;
  /** Have an agent's mail held back, read it, and rule on it. */
  readonly screenInboxes?: true;
  /** Tell the naming service which spaces there are. */
  readonly setSpaces?: true;
  /** The agents that it alone may register and use. Each is reserved in agent-names.ts. */
  readonly mailboxes?: readonly string[];
}

/** Whether a service with these rights stands in for the agents of this dialect. */
export function speaksFor(rights: Rights | undefined, dialect = ''): boolean {
  const right = dialect === LINK_DIALECT ? rights?.speakForLinks : rights?.speakForLegacyAgents;
  return dialect !== '' && right === true;
}
