import {
  duration,
  MESSAGE_SETTINGS,
  size,
  wholeNumber,
  within,
  type Settings,
  type SettingTable,
} from '@entente/runtime';

export const TASKS_SETTINGS = {
  taskRetention: {
    type: within(duration, '1s'),
    default: '7d',
    help: 'how long an ended task is kept, with its result',
  },
  taskHistorySize: {
    type: within(size, '1MiB'),
    default: '1GiB',
    help: 'the most that is kept of ended tasks; past it, the oldest go first',
  },
  taskKeyWindow: {
    type: within(duration, '1s'),
    default: '30d',
    help: 'how long a key is remembered once its task is no longer kept',
  },
  maxTaskKeys: {
    type: wholeNumber(1),
    default: '10000000',
    help: 'most task keys, at about 150 bytes each; past it, a task with a new one is refused',
  },
  maxOpenTasksSize: {
    type: within(size, '1MiB'),
    default: '1GiB',
    help: 'past this much in unfinished tasks and kept bids, new ones are refused; past twice as much, jobs wait',
  },
  maxTaskSize: {
    type: within(size, '1KiB', '1GiB'),
    default: '64MiB',
    help: "the most that one task's events, steps and signals may take, its result aside",
  },
  maxJobCrashes: {
    type: wholeNumber(1, 1000),
    default: '5',
    help: 'a job fails once this many of its runs are lost with no step finished between them',
  },
  ...MESSAGE_SETTINGS,
} satisfies SettingTable;

export type TasksSettings = Settings<typeof TASKS_SETTINGS>;
