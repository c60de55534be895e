import type { Delivery } from '@entente/contracts';
import type { Row } from '../log/entry.js';
import type { InboxState } from '../log/inbox-state.js';

/** Well under the 4 MiB that gRPC clients take by default. A larger message goes alone. */
export const MAX_RESPONSE_BYTES = 1024 * 1024;

export const READ_BACK_BYTES = 256 * 1024;

/** How much a reader may have unsettled. One message is always let through. */
export interface Window {
  messages: number;
  bytes: number;
}

/** Reads committed rows within the stream's share of memory. Undefined if that has to wait. */
export type ReadBack = (position: number, maxBytes: number) => Promise<Row[] | undefined>;

/** Decides what one stream is to be sent next. */
export interface MailSource {
  /** For a sole reader: everything below this position has been sent or settled. */
  readonly cursor: number | undefined;
  onState(state: InboxState, rows: readonly Row[]): void;
  /** What can be sent now. The stream's share covers it. Nothing, if it waits for mail or room. */
  take(): Promise<Delivery[]>;
  close(): void;
}
