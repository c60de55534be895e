/** The SQLSTATEs of lost connections, a standby, conflicts, shortages, locks and shutdowns. */
const PASSING_STATES = /^(08|25006|25P0[34]|40|53|55|57|58)/;
/** How the driver words a lost or silent connection. It gives it no code. */
const LOST = /^(Connection terminated|timeout expired|Query read timeout|Client .* not queryable)/;

/** No server could be used. */
export class ConnectionError extends Error {
  override readonly name = 'ConnectionError';

  constructor(
    message: string,
    readonly isTemporary: boolean,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** Whether waiting may cure an error from PostgreSQL, or from the way to it. */
export function isTemporary(error: unknown): boolean {
  if (error instanceof ConnectionError) return error.isTemporary;
  const { code = '', message, severity } = error as NodeJS.ErrnoException & { severity?: string };
  if (severity) return PASSING_STATES.test(code);
  return /^E(AI_)?[A-Z]+$/.test(code) || LOST.test(message);
}

/** Whether a connection was refused for the server's `max_connections`, or the role's own limit. */
export function isServerFull(error: unknown): boolean {
  return ((error as Error).cause as NodeJS.ErrnoException | undefined)?.code === '53300';
}
