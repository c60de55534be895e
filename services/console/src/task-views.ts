// The part of views.ts that is about tasks and schedules.

interface Paged<T> {
  items: T[];
  nextPageToken: string;
}

export type TaskState =
  'submitted' | 'working' | 'input-required' | 'completed' | 'failed' | 'rejected' | 'cancelled';

export type TaskChoice = 'all' | 'open' | 'completed' | 'failed' | 'cancelled' | 'questions';

/** What a person has typed as the content of a message. */
export interface Typed {
  type: 'text' | 'json' | 'kqml';
  text: string;
}

/** What a message says, or a step has returned. */
export interface Said {
  /** Empty for a step's value, as is the performative. */
  from: string;
  performative: string;
  skill: string;
  type: Typed['type'];
  text: string;
  /** If `text` is cut short: the length of the whole. */
  fullLength?: number | undefined;
  /** A few words on each part that is not in `text`, such as a file. */
  attachments: string[];
}

export interface JobStep {
  name: string;
  kind: 'function' | 'ask' | 'send' | 'sleep' | 'signal' | 'ask-back' | 'gather';
  beganAtMs: number;
  /** 0 while it is open. */
  endedAtMs: number;
  untilMs: number;
  receiver: string;
  /** The task that it has started, or relays a question from. Empty if the viewer is no party to that. */
  childId: string;
  failures: number;
  error?: string | undefined;
  /** Its outcome or, while it is open, its question. */
  said: Said[];
  /** How many more it has gathered. */
  unshown: number;
}

export interface TaskEventView {
  kind: 'submitted' | 'started' | 'progress' | 'question' | 'answer' | 'ended';
  state: TaskState;
  atMs: number;
  said?: Said | undefined;
}

export type TimelineEntry = { number: number } & ({ event: TaskEventView } | { step: JobStep });

export interface TaskView {
  id: string;
  state: TaskState;
  asker: string;
  receiver: string;
  skill: string;
  key: string;
  conversationId: string;
  createdAtMs: number;
  /** That of its latest event, which is its end if it has ended. */
  status: TaskEventView;
  dueAtMs: number;
  parentId: string;
  parentStep: string;
  retryOf: string;
  retriedAs: string;
  via: string;
  isUnattended: boolean;
  job?:
    | {
        state: 'ready' | 'running' | 'waiting' | 'finished';
        sinceMs: number;
        runs: number;
        crashes: number;
        /** The limit in its way, if it waits for room. */
        shortage: string;
      }
    | undefined;
  openSteps: JobStep[];
  /** These two only decide which controls are offered. The tasks service decides what is done. */
  mayAnswer: boolean;
  maySteer: boolean;
}

/** What a skill has found wrong with its input, and where. */
export interface InputIssue {
  path: (string | number)[];
  message: string;
}

/** What holds a wait up, at the end of the tasks that it leads through. */
export interface Hindrance {
  /** The step that waits. Empty if the task itself waits for its receiver. */
  step: string;
  /** The task that is held up, if it is another and the viewer may see it. */
  taskId: string;
  agent: string;
  why: 'suspended' | 'offline' | 'backlog' | 'question';
  /** The messages that the agent has yet to handle. */
  waiting: number;
}

export interface TaskDetails {
  task: TaskView;
  hindrances: Hindrance[];
  /** Oldest first. */
  timeline: TimelineEntry[];
  /** If the timeline goes on: the `after` of its next page. */
  next?: number | undefined;
  children: Paged<TaskView>;
  issues: InputIssue[];
}

export interface ScheduleView {
  agent: string;
  key: string;
  timing: { cron?: string; timeZone?: string; everyMs?: number; atMs?: number };
  nextAtMs: number;
  /** Empty for a broadcast, or for subscribers. */
  receiver: string;
  isBroadcast: boolean;
  said: Said;
}

export interface TaskFilter {
  show: TaskChoice;
  party: string;
  key: string;
  parentId: string;
  rootsOnly: boolean;
  pageToken: string;
}

export interface TaskCalls {
  listTasks(request: TaskFilter): Paged<TaskView>;
  countQuestions(request: Record<string, never>): { count: number; isPartial: boolean };
  getTask(request: { id: string; after: number }): TaskDetails;
  answerTask(request: { id: string; step: string; content: Typed }): Record<string, never>;
  cancelTask(request: { id: string }): { state: TaskState };
  retryTask(request: { id: string }): { id: string };
  /** Starts a task. */
  trySkill(request: { agent: string; skill: string; content: Typed }): { id: string };
  listSchedules(request: { agent: string; pageToken: string }): Paged<ScheduleView>;
}
