import { pages, printEnvelope, type Schedule as WireSchedule } from '@entente/contracts';
import { checkOptions, checkText, checkTime, numberFrom } from './checks.js';
import { fromValue } from './messages/content.js';
import { toEnvelope, type Draft } from './messages/draft.js';
import { MAX_AMOUNT, SEND_OPTIONS, type SendOptions } from './options.js';
import type { Session } from './session/session.js';

/** `cron` has five fields, or six with the seconds first. Its `timeZone` is UTC by default. */
export type Timing =
  { cron: string; timeZone?: string | undefined } | { everyMs: number } | { at: Date | number };

export type ScheduleOptions = Pick<SendOptions, 'ttlMs' | 'broadcast'>;

export interface Schedule extends ScheduleOptions {
  key: string;
  cron?: string;
  timeZone?: string;
  everyMs?: number;
  at?: Date;
  nextAt: Date;
  /** `kqml` is the whole of it as KQML text. */
  message: { performative: string; receiver: string | undefined; content: unknown; kqml: string };
}

const MIN_EVERY_MS = 50;

const TIMING_FIELDS = {
  cron: checkText,
  timeZone: checkText,
  everyMs: numberFrom(MIN_EVERY_MS, MAX_AMOUNT),
  at: checkTime,
};

/** They belong to the agent's name, and go on whether or not it is running. */
export class Schedules {
  readonly #session: Session;

  /** @internal */
  constructor(session: Session) {
    this.#session = session;
  }

  /** Creates or replaces it. With the same timing as before, its next tick stands. */
  async set(
    key: string,
    timing: Timing,
    message: Draft | string,
    options: ScheduleOptions = {},
  ): Promise<Schedule> {
    const { name, transport } = this.#session;
    const fields: Pick<Schedule, 'cron' | 'timeZone' | 'everyMs'> & { at?: Date | number } = timing;
    const { cron, timeZone, everyMs, at } = checkOptions(
      'a schedule',
      fields,
      TIMING_FIELDS,
      'field',
    );
    const { ttlMs = 0, broadcast } = checkOptions('set', options, {
      ttlMs: SEND_OPTIONS.ttlMs,
      broadcast: SEND_OPTIONS.broadcast,
    });
    const request = {
      agent: name,
      key: checkText('key', key),
      timing: {
        cron,
        timeZone,
        everyMs: everyMs && Math.ceil(everyMs),
        atMs: at && Math.ceil(Number(at)),
      },
      envelope: toEnvelope(message, name, 'tell'),
      ttlMs: Math.ceil(ttlMs),
      broadcast,
    };
    const { schedule } = await this.#session.call((call) => transport.setSchedule(request, call));
    return fromWire(schedule!);
  }

  /** False if there was no such schedule. */
  async delete(key: string): Promise<boolean> {
    const { name, transport } = this.#session;
    const request = { agent: name, key: checkText('key', key) };
    return (await this.#session.call((call) => transport.deleteSchedule(request, call))).existed;
  }

  /** In order of key. */
  async list(): Promise<Schedule[]> {
    const { name: agent, transport } = this.#session;
    const found: Schedule[] = [];
    for await (const { schedules } of pages((pageToken) =>
      this.#session.call((call) => transport.listSchedules({ agent, pageToken }, call)),
    ))
      found.push(...schedules.map(fromWire));
    return found;
  }
}

function fromWire({ key, timing, envelope, ttlMs, broadcast, nextAtMs }: WireSchedule): Schedule {
  const { cron, timeZone, everyMs, atMs } = timing!;
  const { performative, receiver, content } = envelope!;
  return {
    key,
    ...(cron ? { cron, timeZone } : everyMs ? { everyMs } : { at: new Date(atMs!) }),
    ...(ttlMs > 0 && { ttlMs }),
    ...(broadcast && { broadcast }),
    nextAt: new Date(nextAtMs),
    message: {
      performative,
      receiver: receiver || undefined,
      content: fromValue(content),
      kqml: printEnvelope(envelope!),
    },
  };
}
