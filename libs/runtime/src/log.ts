import { destination, pino, stdTimeFunctions, type Logger } from 'pino';

export type { Logger };

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;

/** A reader that stalls must not stall the platform or fill its memory, so lines past this are dropped. */
const MAX_BUFFERED_LOG_BYTES = 4 * 1024 * 1024;

/** JSON lines on standard error. Log ids and names, never a message's content. */
export function createLogger(level: (typeof LOG_LEVELS)[number]): Logger {
  const stream = destination({ fd: 2, sync: false, maxLength: MAX_BUFFERED_LOG_BYTES });
  // A full disk or a closed pipe is no reason to stop delivering mail. Nor must it keep the process
  // from ending, where pino would try the last lines again for ever.
  stream.on('error', () => (stream.flushSync = () => {}));
  return pino(
    {
      level,
      base: undefined,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    stream,
  );
}

/** For security decisions, which are logged whatever the level. Never give it a secret or a token. */
export function auditLog(log: Logger): Logger {
  return log.child({ audit: true }, { level: 'info' });
}

/** The ids that tie a log line to a message and to its trace. */
export function messageIds(message: { id: string; traceparent: string }): {
  messageId: string;
  traceId?: string;
} {
  return { messageId: message.id, traceId: message.traceparent.split('-')[1] };
}
