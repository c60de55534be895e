// What is kept of a space, and how it changes. It is stored as JSON.
import { randomBytes } from 'node:crypto';
import {
  checkAmount,
  WAKE_AHEAD_MS,
  type HostedSpace,
  type Quotas,
  type ReportSpaceRequest,
  type Space,
} from '@entente/contracts';
import type { SpacesSettings } from './settings.js';

/** A space wakes at least this often, so that what is too old in it is forgotten. */
const LONGEST_SLEEP_MS = 24 * 3_600_000;
/** Time for every replica to hear that a space is deleted. */
const DELETED_KEPT_MS = 60_000;
/** A new space is kept awake this long for its services to start. */
export const START_TIMEOUT_MS = 30_000;

export interface SpaceRecord {
  id: string;
  name: string;
  number: number;
  database: string;
  /** Those that it has of its own. */
  quotas: Partial<Quotas>;
  createdAtMs: number;
  state: 'awake' | 'asleep' | 'deleted';
  wakes: number;
  /** When it next falls asleep, wakes or is forgotten, by its state. */
  untilMs: number;
  /** Those that may have data in it, by name. */
  services: Record<string, ServiceRecord>;
}

interface ServiceRecord {
  /** Once it has first started: why it failed to, or the empty string. */
  problem?: string;
  /** The space's count of wakes when the service last closed it in good order. */
  closedAtWake?: number;
}

/** It is asleep, with nothing in it. */
export function newRecord(
  given: Pick<SpaceRecord, 'name' | 'database' | 'quotas'>,
  nowMs: number,
): SpaceRecord {
  const id = randomBytes(6).toString('hex');
  return {
    ...given,
    id,
    number: 0,
    createdAtMs: nowMs,
    state: 'asleep',
    wakes: 0,
    untilMs: 0,
    services: {},
  };
}

/** Those that a request sets. */
export function checkQuotas(quotas: Quotas | null): Partial<Quotas> {
  const given = Object.entries(quotas ?? {}) as [string, number][];
  return Object.fromEntries(given.filter(([name, value]) => checkAmount(name, value) > 0));
}

export function keepAwake(record: SpaceRecord, untilMs: number): void {
  if (record.state === 'asleep') record.wakes++;
  record.state = 'awake';
  record.untilMs = untilMs;
}

/** After a use. It leaves a new space its time to start, but no time that a wrong clock gave. */
export function renew(record: SpaceRecord, nowMs: number, idleMs: number): void {
  const heldUntilMs = record.state === 'awake' ? record.untilMs : 0;
  keepAwake(record, Math.max(nowMs + idleMs, Math.min(heldUntilMs, nowMs + START_TIMEOUT_MS)));
}

export function fallAsleep(record: SpaceRecord, nowMs: number): void {
  record.state = 'asleep';
  // At random, so that spaces which fell asleep together do not wake together.
  record.untilMs = nowMs + Math.floor(LONGEST_SLEEP_MS * (1 - Math.random() / 2));
}

export function markDeleted(record: SpaceRecord, nowMs: number): void {
  record.state = 'deleted';
  record.untilMs = nowMs + DELETED_KEPT_MS;
}

export function isReclaimed({ state, services }: SpaceRecord): boolean {
  return state === 'deleted' && Object.keys(services).length === 0;
}

export function applyReport(record: SpaceRecord, report: ReportSpaceRequest): void {
  const { step, wakes, dueAtMs = Infinity, problem } = report;
  for (const name of report.services) {
    if (step === 'SPACE_STEP_JOINED') record.services[name] ??= {};
    const service = record.services[name];
    if (!service) continue;
    if (step === 'SPACE_STEP_STARTED') service.problem = problem;
    if (step === 'SPACE_STEP_DROPPED' && record.state === 'deleted') delete record.services[name];
    if (step === 'SPACE_STEP_CLOSED' && record.state === 'asleep' && wakes === record.wakes) {
      service.closedAtWake = wakes;
      record.untilMs = Math.min(record.untilMs, dueAtMs - WAKE_AHEAD_MS);
    }
  }
}

export function toSpace(record: SpaceRecord, settings: SpacesSettings): Space {
  const { name, id, database, createdAtMs, state } = record;
  const quotas = {
    storedBytes: settings.spaceStoredSize,
    messagesPerSecond: settings.spaceMessagesPerSecond,
    agents: settings.spaceAgents,
    connections: settings.spaceConnections,
    ...record.quotas,
  };
  return { name, id, database, quotas, isAwake: state === 'awake', createdAtMs };
}

export function toHosted(record: SpaceRecord, settings: SpacesSettings): HostedSpace {
  const { number, wakes, state } = record;
  const services = Object.keys(record.services);
  return {
    space: toSpace(record, settings),
    number,
    wakes,
    isDeleted: state === 'deleted',
    services,
    unclosed: services.filter((name) => record.services[name]!.closedAtWake !== wakes),
  };
}
