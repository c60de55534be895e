export { StatusError } from '@entente/contracts';
export type { Permission, Receipt, StatusCode } from '@entente/contracts';
export type { Agent } from './agent.js';
export type { Answers } from './answer-stream.js';
export type { DelegateOptions, VerifiedRequest } from './authority.js';
export type { Bidder, Proposal } from './bidding.js';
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
export type { Contract, ContractOptions } from './contract-net.js';
export type { Description, DescriptionDraft, Match, Query } from './description.js';
export type { Directory, DirectoryChange, SearchOptions, WatchOptions } from './directory.js';
export { NO_REPLY, reply } from './draft.js';
export type { Draft, ReplyDraft } from './draft.js';
export { RefusalError, RejectMessage, RetryMessage } from './errors.js';
export { facilitated } from './facilitated.js';
export type { Facilitation } from './facilitated.js';
export { kqml } from './kqml-value.js';
export type { Kqml } from './kqml-value.js';
export type { Lifecycle, LifecycleEvent, LifecycleHook } from './lifecycle.js';
export type { Message } from './message.js';
export type {
  AskOptions,
  CloseOptions,
  ConnectOptions,
  SendOptions,
  StreamOptions,
} from './options.js';
export type { Handler, HandlerContext } from './routes.js';
export type { Sent } from './send-to-all.js';
export type { State } from './state.js';
export type { Property } from './state-values.js';
export type { Publication, PublishOptions } from './subscribers.js';
