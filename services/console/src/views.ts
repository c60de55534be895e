// What passes between the service and its page. The two ship together, so this is no public contract.
import type * as wire from '@entente/contracts';
import type { OfferCalls } from './offer-views.js';
import type { SpaceCalls } from './space-views.js';
import type { TaskCalls } from './task-views.js';

export interface OriginView {
  agent: string;
  trust: 'asserted' | 'verified' | 'platform';
  dialect: string;
  principal: string;
  trustLevel: number;
  delegates: string[];
  /** The other names of its legacy connection. */
  aliases: string[];
  /** On the platform's answer to a message whose sender was borrowed: who really sent that. */
  promptedBy?: string | undefined;
}

export interface MessageView {
  id: string;
  atMs: number;
  performative: string;
  /** Who really sent it. */
  from: string;
  /** Who it says sent it. */
  sender: string;
  /** The agent or group that it names, or empty. */
  receiver: string;
  /** The agents that it reached, as far as they are known. */
  to: string[];
  receiverCount: number;
  addressing: string;
  /** Empty if it asks for no reply. */
  replyWith: string;
  inReplyTo: string;
  replyByMs: number;
  hasNoDeadline?: boolean | undefined;
  act: string;
  conversationId: string;
  /** The start of its content. */
  summary: string;
  kqml: string;
  /** If `kqml` is cut short: the length of the whole. */
  fullLength?: number;
  origin: OriginView;
  traceparent: string;
  /** It is news of the earlier message with this id, at the one agent in `to`. */
  fate?: wire.Fate | undefined;
}

/** Messages that passed between two times, and were not copied. */
export interface Gap {
  count: number;
  fromMs: number;
  atMs: number;
}

export interface Traffic {
  messages: MessageView[];
  gaps: Gap[];
}

export interface TrafficUpdate extends Traffic {
  /** False while history is still being sent. */
  isLive: boolean;
  nowMs: number;
  /** How long the commitment service allows for an answer if the question does not say. */
  defaultDeadlineMs: number;
}

export interface TrafficFilter {
  agent: string;
  conversation: string;
  pattern: string;
}

export interface Health {
  service: string;
  state: 'up' | 'down' | 'absent';
  detail: string;
}

export interface Failure {
  code: string;
  message: string;
}

/** Where agents connect. */
export interface Reach {
  /** Absent if it is whichever the page came from. */
  host: string | undefined;
  grpcPort: number;
  kqmlPort: number | undefined;
  casaPort: number | undefined;
}

export interface Status {
  nowMs: number;
  /** In secure mode. */
  caller?: { principal: string; name: string };
  /** In secure mode. It changes with each login. */
  session?: string | undefined;
  /** Absent in a cluster. */
  reach?: Reach | undefined;
  maySeeTraffic: boolean;
  keepsHistory: boolean;
  /** Absent in the space `default`. */
  space?: string | undefined;
  health: Health[];
}

export interface Backlog {
  agents: number;
  waiting: number;
  longest: { agent: string; waiting: number }[];
  /** There are more inboxes than were counted. */
  isPartial: boolean;
}

export interface AgentView {
  name: string;
  dialect: string;
  presence: 'online' | 'offline' | 'suspended';
  isVerified: boolean;
  isProtected: boolean;
  /** Unknown if the caller may not see it. */
  waiting: number | undefined;
  inboxes: string[];
  advertisements: string[];
  skills: string[];
  /** What it says of itself. */
  about: [string, string][];
}

export interface AgentList {
  agents: AgentView[];
  matching: number;
  /** There are more agents than were searched. */
  isPartial: boolean;
  directoryFailure?: Failure;
}

export type AgentCommand = 'suspend' | 'resume' | 'quit';

export type PromiseRecord = wire.GetDebtorRecordResponse;

export interface CommitmentView {
  id: number;
  debtor: string;
  creditor: string;
  performative: string;
  act: string;
  conversationId: string;
  state: string;
  flags: string[];
  createdAtMs: number;
  dueAtMs: number;
  endedAtMs: number;
  answeredLateAtMs: number;
  reason: string;
}

/** How the commitment stands that a message has made. */
export interface Verdict extends Pick<
  CommitmentView,
  'id' | 'state' | 'endedAtMs' | 'answeredLateAtMs'
> {
  messageId: string;
  /** More than a reply is owed, such as agreed work or the end of a stream. */
  isWork: boolean;
}

export type StepView = Omit<wire.CommitmentStep, 'state'> & { state: string };

export type CommitmentChoice = 'outstanding' | 'violated' | 'all';

export interface DeadLetterView extends Omit<wire.DeadLetter, 'reason' | 'message'> {
  reason: string;
  message: MessageView;
}

/** What has become of the letters that were to be replayed. */
export interface ReplayTally {
  replayed: number;
  /** Someone else had replayed or dropped these. */
  gone: number;
  stayed: number;
  /** Why the first of those did. */
  refusal?: string;
  /** Of those that were replayed. */
  diedAgain: number;
  /** Why the first of those did. */
  death?: { reason: string; detail: string };
  /** Their inboxes still hold mail, so more may yet die. */
  isWaiting: boolean;
  isOver: boolean;
}

export interface DenialView {
  id: number;
  agent: string;
  deniedAtMs: number;
  from: string;
  performative: string;
  step: string;
  rule: string;
  explanation: string;
  isDryRun: boolean;
  messageId: string;
}

export interface Paged<T> {
  items: T[];
  nextPageToken: string;
  /** How many have ever been dropped at the platform's limit. */
  dropped?: number;
}

export type Exchange =
  | { kind: 'sent'; id: string; from: string; receiverCount: number; isWaiting: boolean }
  | { kind: 'reply'; message: MessageView; afterMs: number; isLate: boolean; wasAsked: boolean }
  | { kind: 'timeout'; afterMs: number }
  /** The inbox for its replies has gone, as when a later message takes the same label. */
  | { kind: 'displaced' };

type Nothing = Record<string, never>;

/** Each is a POST of JSON to /api/NAME, and is answered with JSON. */
export interface Calls extends TaskCalls, OfferCalls, SpaceCalls {
  getStatus(request: Nothing): Status;
  getBacklog(request: Nothing): Backlog;
  listAgents(request: { search: string; offset: number; limit: number }): AgentList;
  getAgent(request: { name: string }): { agent?: AgentView | undefined };
  getRecords(request: { names: string[] }): [string, PromiseRecord][];
  controlAgent(request: { name: string; command: AgentCommand }): { outcome: string };
  listCommitments(request: {
    show: CommitmentChoice;
    party: string;
    pageToken: string;
  }): Paged<CommitmentView>;
  listVerdicts(request: { messageIds: string[] }): Verdict[];
  getCommitment(request: { id: number }): { commitment: CommitmentView; history: StepView[] };
  listDeadLetters(request: { agent: string; pageToken: string }): Paged<DeadLetterView>;
  getDeadLetter(request: { id: number } | { agent: string; messageId: string }): {
    letter?: DeadLetterView | undefined;
  };
  dropDeadLetters(request: { ids: number[] }): { dropped: number };
  listDenials(request: { agent: string; pageToken: string }): Paged<DenialView>;
}

/** These are answered with a line of JSON for each result, as it comes. */
export interface Streams {
  watchTraffic(request: { sinceMs: number; only?: TrafficFilter }): TrafficUpdate;
  sendMessage(request: { text: string; waitMs: number }): Exchange;
  /** One letter, or else all of the agent's, or else everyone's. */
  replayDeadLetters(request: { agent: string; id?: number }): ReplayTally;
}

/** These need no session. */
export interface LoginCalls {
  logIn(request: { ticket: string } | { token: string; name: string }): Nothing;
  logOut(request: Nothing): Nothing;
}
