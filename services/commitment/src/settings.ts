import {
  duration,
  size,
  text,
  toggle,
  within,
  type Settings,
  type SettingTable,
} from '@entente/runtime';

export const COMMITMENT_SETTINGS = {
  commitmentTimeout: {
    type: within(duration, '1ms'),
    default: '60s',
    help: 'the deadline of a commitment that is given none',
  },
  commitmentRetention: {
    type: within(duration, '1s'),
    default: '24h',
    help: 'how long an ended commitment is kept',
  },
  commitmentHistorySize: {
    type: within(size, '1MiB'),
    default: '64MiB',
    help: 'the most that is kept of ended commitments, and again of changes for watches',
  },
  maxOpenCommitmentsSize: {
    type: within(size, '1MiB'),
    default: '384MiB',
    help: 'the most that outstanding commitments and unsent notices may take, past which new ones are refused',
  },
  commitmentRules: {
    type: text('file'),
    default: '',
    help: 'further types and policies for turning conversations into commitments',
  },
  commitmentLegacyNotices: {
    type: toggle,
    default: 'false',
    help: 'tell legacy agents when a commitment of theirs is violated',
  },
} satisfies SettingTable;

export type CommitmentSettings = Settings<typeof COMMITMENT_SETTINGS>;
