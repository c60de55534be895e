// The SDK, which programs import as `entente`. `Agent` joins one part from each folder:
//
//   session/       the agent's name and its ways to the platform, which all parts use
//   messages/      what programs write (`Draft`) and read (`Message`)
//   handling/      the main inbox, from the reader to a handler and back
//   asking/        questions, and the private inboxes where their answers come
//   streaming/     giving many answers to one question
//   commitments/, contract-net/, directory/, skills/, state/, tasks/, jobs/    one feature each
export { StatusError } from '@entente/contracts';
export type { JsonSchema, Part, Permission, Receipt, StatusCode } from '@entente/contracts';
export type { Agent } from './agent.js';
export type { Answers } from './asking/answer-stream.js';
export type { DelegateOptions, VerifiedRequest } from './secure-calls.js';
export type { Bidder, Proposal } from './contract-net/bidding.js';
export type { Commitments } from './commitments/commitments.js';
export type {
  Commitment,
  CommitmentAction,
  CommitmentChooser,
  CommitmentDraft,
  CommitmentFilter,
  CommitmentNotice,
  CommitmentState,
  DebtorRecord,
} from './commitments/types.js';
export { connect } from './connect.js';
export type { Contract, ContractOptions } from './contract-net/initiator.js';
export type {
  Description,
  DescriptionDraft,
  Match,
  Query,
  SkillDescription,
} from './directory/description.js';
export type {
  Directory,
  DirectoryChange,
  SearchOptions,
  WatchOptions,
} from './directory/directory.js';
export { NO_REPLY, reply } from './messages/draft.js';
export type { Draft, ReplyDraft } from './messages/draft.js';
export { RefusalError, RejectMessage, RetryMessage } from './errors.js';
export type { RetryOptions } from './errors.js';
export type { Schedule, ScheduleOptions, Schedules, Timing } from './schedules.js';
export { facilitated } from './messages/draft.js';
export type { Facilitation } from './messages/draft.js';
export { kqml } from './messages/kqml-value.js';
export type { Kqml } from './messages/kqml-value.js';
export type { Lifecycle, LifecycleEvent, LifecycleHook } from './directory/lifecycle.js';
export { parts } from './messages/parts.js';
export type { Parts } from './messages/parts.js';
export type { Message } from './messages/message.js';
export type {
  AskOptions,
  CloseOptions,
  ConnectOptions,
  DrainOptions,
  SendOptions,
  StreamOptions,
  WaitOptions,
} from './options.js';
export type { Handler, HandlerContext } from './handling/routes.js';
export type { Sent } from './directory/send-to-all.js';
export type { Skill, SkillHandler } from './skills/types.js';
export type { State } from './state/state.js';
export type { Property } from './state/values.js';
export type { Publication, PublishOptions } from './streaming/subscribers.js';
export type { Job, JobHandler, RetryPolicy, StepContext, StepOptions } from './jobs/types.js';
export type { Task } from './tasks/task.js';
export type { Tasks } from './tasks/tasks.js';
export type { StartOptions, TaskFilter, TaskState, TaskStep, TaskUpdate } from './tasks/types.js';
