// What is stored. A task is a small record, which is rewritten, and a log of entries, which only
// grows and holds all messages and outcomes. These shapes are stored as JSON, so they are a format.
import {
  isPlatformName,
  nameKey,
  numberedLabel,
  TASK_LABEL,
  type BackOff,
  type Envelope,
  type EventKind,
  type JobState,
  type Mail,
  type Origin,
  type ProgressMark,
  type Receipt,
  type SendOptions,
  type StepError,
  type StepKind,
  type TaskState,
  type Value,
} from '@entente/contracts';

export interface TaskRecord {
  id: number;
  state: TaskState;
  asker: string;
  /** The asker's, unless it is only the claim of that name, as in open mode. */
  origin?: Origin | undefined;
  /** The service that started it for an outside caller. */
  via?: string | undefined;
  /** It was made in secure mode, so its parties are known by their ids. */
  isSecure?: boolean | undefined;
  isUnattended?: true | undefined;
  receiver: string;
  /** Who got the request, as name keys and ids. It is known once the transport has said so. */
  receivers?: [string, string][] | undefined;
  /** How many of those, in that order, have been found to have ended. */
  endedReceivers?: number;
  performative: string;
  skill?: string | undefined;
  conversationId: string;
  key?: string | undefined;
  /** Its row in the table of keys. */
  keyHash?: string | undefined;
  metadata?: string | undefined;
  traceparent: string;
  createdMs: number;
  updatedMs: number;
  dueMs?: number | undefined;
  /** Its deadline comes from a step's timeout, and so moves if it passes in an outage. */
  isTimed?: true | undefined;
  parentId?: number | undefined;
  parentStep?: string | undefined;
  retryOf?: number;
  retriedAs?: number;
  /** The last step that it kept from a job that failed by no step's error. */
  keptThrough?: number;
  /** Its request's, once that has been sent. */
  receipt?: Receipt;
  /** A cancellation counts from when the transport accepted it, as it does for the commitment. */
  cancellation?: { reason: string; atMs?: number; messageId?: string };
  /** If it gathers answers: the name keys of those who have given one. */
  answered?: string[] | undefined;
  /** Its latest event. */
  status: Omit<StoredEvent, 'message'> & { bytes: number };
  open: OpenStep[];
  /** Copies of the open questions of the tasks that its job waits for. The job never sees them. */
  relayed?: OpenStep[] | undefined;
  /** Those that no step has taken, each with the number of its entry. */
  signals?: [name: string, number: number][];
  /** Of the latest calls that changed it or, if it gathers, the ids of all its answers. */
  requestIds?: string[];
  /** The names of the questions that a handler has asked back which is no job. */
  questions?: string[];
  /** Its handler has asked to be tried again later. This is kept only to be shown. */
  backOff?: BackOff | undefined;
  job?: JobRecord;
  /** The job's key for its effects, which a retry inherits. */
  seed?: string | undefined;
  lastEntry: number;
  /** The number of the entry of the last step that ended. */
  lastStep: number;
  stepCount: number;
  /** The highest `after` of the steps that have begun. */
  begunAfter: number;
  /** The size of its entries. */
  bytes: number;
  /** When it had ended and its job had finished. It is kept for a while from then. */
  closedMs?: number;
}

export type JobTask = TaskRecord & { job: JobRecord };

export interface JobRecord {
  state: JobState;
  sinceMs: number;
  /** Whose job it is. */
  agent: string;
  /** The agent's name and its holder, by which workers find the job. */
  queue: string;
  /** That of what it sends, as in the task's record. */
  origin?: Origin | undefined;
  /** How its first run knew the request, if the task had no receipt for that yet. */
  request?: Pick<Receipt, 'messageId' | 'acceptedAtMs'> | undefined;
  /** Who has the lease, while it runs. */
  worker?: string | undefined;
  /** Until when a job that is ready is held back. */
  heldUntilMs?: number | undefined;
  /** Its latest run found no room, and so begins no more steps. The next waits for `bytes` of room. */
  shortage?: { reason: string; bytes: number; hasPutOffStep?: true } | undefined;
  runs: number;
  crashes: number;
  /** That of the latest run's last update. */
  sequence: number;
  /** That update gave up the lease. */
  hasLeft?: boolean;
  /** The steps that have ended since the cursor of its last update, which its run may begin again. */
  unseen?: [name: string, number: number][];
  /** The steps that had sent something, and had no outcome yet, when it finished. */
  abandoned?: OpenStep[];
  progress?: ProgressMark;
  interruption?: StepError;
  isInterruptionDue?: boolean;
  /** If it has failed: the step whose error it threw, if it has said which. */
  failedStep?: string;
  /** It failed for crashes, and so by no step's error. */
  hasCrashed?: true;
  /** The label of the plain question that started it. */
  label?: string | undefined;
}

export interface OpenStep {
  name: string;
  kind: StepKind;
  beganMs: number;
  /** The highest number of the steps whose outcomes the handler had when this one began. */
  after: number;
  untilMs?: number | undefined;
  receiver?: string;
  childId?: number;
  /** Its child has ended with the job's interruption, which the step is yet to fail with. */
  isCutShort?: true;
  /** The number of the event that holds its question. */
  question?: number;
  /** For a relayed question: its name in the child. */
  childQuestion?: string;
  failures?: number;
  error?: StepError | undefined;
}

export interface Outcome {
  value?: Value | null;
  messages?: Mail[];
  error?: StepError | undefined;
}

export interface StoredStep extends OpenStep, Outcome {
  number: number;
  endedMs: number;
}

export interface StoredEvent {
  number: number;
  kind: EventKind;
  state: TaskState;
  atMs: number;
  message?: Mail | undefined;
  step?: string | undefined;
}

/** What a task's log holds, by kind. `end` is the last event. */
export interface Entries {
  event: StoredEvent;
  end: StoredEvent;
  step: StoredStep;
  signal: { number: number; message: Mail };
}

/** A message in the outbox. */
export interface Outgoing {
  envelope: Envelope;
  options: Partial<SendOptions>;
  /** It is of no use after this time. */
  expiresMs?: number | undefined;
  /** What waits for its receipt, if anything does. */
  awaitedBy?: { id: number; role: 'request' | 'cancellation' | 'reply' | 'step'; step?: string };
}

/** What one commit tells every replica. */
export interface Bulletin {
  position: number;
  changes: [id: number, state: TaskState, event: number, via?: string][];
  /** The queues in which jobs have become ready. */
  ready: string[];
  /** The running jobs that have news. */
  changed: [worker: string, id: number][];
  hasMail: boolean;
  /** The earliest timer that it set. */
  timerMs?: number | undefined;
}

const OPEN_STATES: readonly TaskState[] = [
  'TASK_STATE_SUBMITTED',
  'TASK_STATE_WORKING',
  'TASK_STATE_INPUT_REQUIRED',
];

export function hasEnded({ state }: Pick<TaskRecord, 'state'>): boolean {
  return !OPEN_STATES.includes(state);
}

export function hasLiveJob(task: TaskRecord): task is JobTask {
  return task.job !== undefined && task.job.state !== 'JOB_STATE_FINISHED';
}

/** Its own open questions and the relayed ones, oldest first. */
export function questionsOf({ open, relayed = [] }: TaskRecord): OpenStep[] {
  const own = open.filter(({ kind }) => kind === 'STEP_KIND_ASK_BACK');
  return [...own, ...relayed].sort((a, b) => a.question! - b.question!);
}

export function labelOf({ id }: TaskRecord): string {
  return numberedLabel(TASK_LABEL, id);
}

/** An agent's name key, and the id of the name's holder or ''. */
export type Server = [key: string, id: string];

/** The agent that it waits for: its job's, or the first of its receivers not known to have ended. */
export function serverOf(task: TaskRecord): Server | undefined {
  const { job, receivers, receipt, isSecure } = task;
  if (hasLiveJob(task)) {
    const key = nameKey(task.job.agent);
    return [key, receivers?.find(([one]) => one === key)?.[1] ?? ''];
  }
  if (job || hasEnded(task) || !receipt || task.answered) return undefined;
  const all: Server[] = receivers ?? (isSecure ? [] : [[nameKey(task.receiver), '']]);
  const server = all[task.endedReceivers ?? 0];
  return server && !isPlatformName(server[0]) ? server : undefined;
}

/** A time to live could not move with the deadline, so such a request is stopped as if cancelled. */
export function isStoppedByDiscard({ isTimed, answered }: TaskRecord): boolean {
  return isTimed === true && !answered;
}

/** When its receiver is to be told that the time is up. */
export function discardMs(task: TaskRecord): number {
  const isToCome = isStoppedByDiscard(task) && !task.cancellation && !hasEnded(task);
  return isToCome ? (task.dueMs ?? Infinity) : Infinity;
}

/** When a deadline or a cancellation ends it, unless an answer was accepted by then. */
export function cutOffMs(task: TaskRecord): number {
  if (hasEnded(task)) return Infinity;
  const dueMs = isStoppedByDiscard(task) ? undefined : task.dueMs;
  return Math.min(dueMs ?? Infinity, task.cancellation?.atMs ?? Infinity);
}

/** A step that has a child ends with that child, which has the deadline. */
export function timeoutMs({ untilMs, childId }: OpenStep): number {
  return (childId ? undefined : untilMs) ?? Infinity;
}

/** When a job that is left to compensate is given up, as no worker has come for it. */
export function abandonMs(task: TaskRecord, retentionMs: number): number {
  const isLeft = hasEnded(task) && task.job?.state === 'JOB_STATE_READY';
  return isLeft ? task.job!.sinceMs + retentionMs : Infinity;
}

/** When time next changes something for it. */
export function timerOf(task: TaskRecord, retentionMs: number): number {
  return task.open.reduce(
    (earliest, step) => Math.min(earliest, timeoutMs(step)),
    Math.min(
      cutOffMs(task),
      discardMs(task),
      task.job?.heldUntilMs ?? Infinity,
      abandonMs(task, retentionMs),
    ),
  );
}

/** Tells the outside caller that a task was started for from all others. */
export function outsiderOf({
  via,
  origin,
}: Pick<TaskRecord, 'via' | 'origin'>): string | undefined {
  return via && origin && `${via} ${origin.verified?.nameId ?? ''} ${nameKey(origin.agent)}`;
}
