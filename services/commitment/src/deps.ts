import type { CallContext, Name, StatusError, Transport, Wakeup } from '@entente/contracts';
import type { ChangeFeed, Clock, Logger } from '@entente/runtime';
import type { Database } from '@entente/store';
import type { Writer } from './commit/writer.js';
import type { ConversationRules } from './model/index.js';
import type { Pauses } from './outages.js';
import type { CommitmentSettings } from './settings.js';
import type { ChangeRow } from './sql/changes.js';

/** What the parts of one replica pick from. */
export interface CommitmentDeps {
  settings: CommitmentSettings;
  rules: ConversationRules;
  clock: Clock;
  log: Logger;
  database: Pick<Database, 'kind' | 'query' | 'reclaim'>;
  writer: Writer;
  feed: ChangeFeed<ChangeRow>;
  /** Tells the outbox to look. */
  noticesQueued: Wakeup;
  transport: Transport;
  /** Only if the transport is in this process, and so pauses with it. */
  pauses: Pauses | undefined;
  isSecure: boolean;
  /** For a login, the names of its principal, whose commitments it may list. */
  ownNames(context: CallContext): Promise<Name[]>;
  /** The id of a verifiable name. In open mode there are none. */
  idOf(name: string): Promise<string | undefined>;
  stopping: AbortSignal;
  stoppingError: () => StatusError;
}
