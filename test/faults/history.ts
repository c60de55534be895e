import type { Order } from './job-plan.js';

/** What the senders and readers of a run saw. Every `at` is a tick of one counter that they share. */
export interface History {
  sends: Send[];
  deliveries: Seen[];
  /** Acknowledgements that the platform confirmed. */
  acknowledgements: { inbox: string; position: number; at: number }[];
  /** Read from the platform when the run is over. */
  deadLetters: { inbox: string; key: string; messageId?: string; isDenied?: boolean }[];
  /** The proxy's audit, likewise. */
  denials: { inbox: string; messageId: string }[];
  /** Inboxes whose mail passes the proxy. */
  protectedInboxes: string[];
  /** The numbers in the CASA signatures that one caller was given, in turn. */
  casaNumbers: number[];
  /** Inboxes that a pool reads, where order holds within a conversation only. */
  sharedInboxes: string[];
  /** Changes to the directory that were acknowledged, each with what the next read showed. */
  changes: { name: string; version: number; versionRead?: number }[];
  /** What each watcher of the directory saw, from its first event. */
  watches: { cursor: number; name: string; version: number }[][];
  /** Requests that were acknowledged. */
  debts: Debt[];
  /** When each fault began and ended: those that the run inflicted, and the stalls that senders met. */
  faults: { fromMs: number; untilMs: number }[];
  /** The ended commitments: as listed when the run is over, and as a watch showed them. */
  outcomes: Outcome[];
  watchedOutcomes: Outcome[];
  /** The label in each notice of a violation that the creditor was sent. */
  notices: string[];
  jobs: RunJob[];
  /** Each delivery of a message that a job's step sent. */
  jobMail: { job: string; step: string; messageId: string }[];
  /** What a step gave its handler, in each run of its job. */
  stepOutcomes: { job: string; step: string; value: string }[];
  /** Where coordinators and workers were killed. */
  killPoints: string[];
  doorCalls: DoorCall[];
  linkAsks: LinkAsk[];
}

/** A task for a linked agent, which answers with the key and the number of the delivery. */
export interface LinkAsk {
  key: string;
  /** Of each delivery that the agent got. */
  messageIds: string[];
  reply?: string;
}

/** An A2A message with a webhook. Its agent asks back, and its result is the answer. */
export interface DoorCall {
  key: string;
  answer: string;
  /** What each try, and a repeat at the end, was given. */
  taskIds: string[];
  /** Of the mail that the agent got for it, in each run. */
  requestIds: string[];
  outcome?: string;
  /** What its webhook took. */
  posts: string[];
}

/** If all goes well, its result is its key. */
export interface RunJob extends Order {
  sendingSteps: string[];
  /** Each sight of its end. The identity names its task, its state and the reply's id. */
  endings: { identity: string; result: string }[];
}

export interface Debt {
  label: string;
  dueAtMs: number;
  /** From the reply's receipt. */
  answeredAtMs?: number;
}

export interface Outcome {
  id: number;
  label: string;
  state: string;
  reason?: string;
}

export interface Send {
  /** Unique, and written in the message. */
  key: string;
  /** The stream or connection that it went by. Sends are listed in the order they were made. */
  channel: string;
  inboxes: string[];
  conversation: string;
  text: string;
  at: number;
  /** It stays `unknown` if no answer came, as none does to a legacy agent. */
  outcome: 'acknowledged' | 'refused' | 'unknown';
  answeredAt?: number;
  messageId?: string;
  /** It had a time to live, or asks its reader to reject it. */
  mayDie: boolean;
  /** The proxy's rules deny it. */
  isForbidden?: boolean;
}

export interface Seen {
  inbox: string;
  /** One life of one reader, and when that began. */
  reader: string;
  readerSince: number;
  position: number;
  key: string;
  text: string;
  messageId: string;
  acceptedAtMs: number;
  isRejected: boolean;
  /** It had a signature, which its reader checked. */
  isSigned?: boolean;
  at: number;
}

export function emptyHistory(): History {
  return {
    sends: [],
    deliveries: [],
    acknowledgements: [],
    deadLetters: [],
    denials: [],
    protectedInboxes: [],
    casaNumbers: [],
    sharedInboxes: [],
    changes: [],
    watches: [],
    debts: [],
    faults: [],
    outcomes: [],
    watchedOutcomes: [],
    notices: [],
    jobs: [],
    jobMail: [],
    stepOutcomes: [],
    killPoints: [],
    doorCalls: [],
    linkAsks: [],
  };
}
