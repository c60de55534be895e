// What the jobs of a fault run do, and what their processes tell the run.

const SIDE_BY_SIDE = ['pack', 'insure', 'note'];

/** In order. Jobs that plain mail starts skip the two that need an asker. */
export const STEPS = ['reserve', 'charge', 'rest', 'approve', 'paid', ...SIDE_BY_SIDE, 'ship'];

/** The steps whose messages a receiver records. */
export const SENDING_STEPS = ['charge', ...SIDE_BY_SIDE, 'ship'];

/** Where a job may be told to kill its coordinator or a worker, or to freeze the former. */
export const KILL_POINTS = [
  'frozen within reserve',
  'within reserve',
  ...STEPS.flatMap((step) => [`as ${step} begins`, `after ${step}`]),
  'as the reply leaves',
  'within the work',
  'as the answer leaves',
];

export interface Order {
  key: string;
  isPlain: boolean;
  killPoint?: string;
}

export interface Work extends Order {
  step: string;
}

/** One line of a process's output. */
export type Report =
  | { kind: 'ready' }
  | { kind: 'begins'; job: string; step: string }
  | { kind: 'outcome'; job: string; step: string; value: string }
  | { kind: 'mail'; job: string; step: string; messageId: string }
  | { kind: 'kill'; point: string; signal: NodeJS.Signals };
