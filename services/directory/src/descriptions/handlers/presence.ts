import { randomUUID } from 'node:crypto';
import {
  checkAmount,
  checkName,
  nameKey,
  onAbort,
  overLimit,
  shown,
  StatusError,
  Wakeup,
  type CallContext,
  type DirectoryHandlers,
  type OpenPresenceRequest,
  type OpenPresenceResponse,
} from '@entente/contracts';
import type { DescriptionsDeps } from '../deps.js';
import { blankFor, entryFor, putAsHolder } from '../holders.js';
import type { Reconciler } from '../reconciler.js';
import { checkIsOwner } from '../rules/authority.js';
import { checkAgentName } from '../rules/checks.js';
import { described, type Run } from '../rules/entry.js';
import { readEntries } from '../sql/entries.js';
import { readRuns } from '../sql/runs.js';
import { registered } from './entries.js';

type PresenceHandlers = Pick<DirectoryHandlers, 'openPresence' | 'renewPresence' | 'closePresence'>;

const DEFAULT_LEASE_MS = 10_000;
const MIN_LEASE_MS = 1000;
export const MAX_LEASE_MS = 3_600_000;
/** As many as a pool may have readers. */
const MAX_RUNS = 1000;

export function presenceHandlers(deps: DescriptionsDeps, reconciler: Reconciler): PresenceHandlers {
  const { writer } = deps;
  return {
    async *openPresence(request, context) {
      const streamId = randomUUID();
      await takeLease(deps, request, context, streamId);
      reconciler.hint([request.name]);
      try {
        yield* commandsFor(deps, request, context);
      } finally {
        // If this fails, the run is believed until its lease ends.
        if (context.signal.aborted) void noteHangUp(deps, request.name, streamId).catch(() => {});
      }
    },

    async renewPresence(request, { caller }) {
      const key = keyOf(request);
      const leaseMs = leaseOf(request);
      await writer.run([key], async (commit) => {
        const [entry, runs] = [await commit.entry(key), await commit.runs(key)];
        if (entry) checkIsOwner(caller, entry);
        const run = runs.find(({ id }) => id === request.runId);
        if (!entry || !run || run.isDeregistered)
          throw new StatusError('NOT_FOUND', 'the lease has ended; call OpenPresence');
        const renewed = extended(run, commit.nowMs, leaseMs, request.lastCommand);
        commit.putRuns(key, runs.with(runs.indexOf(run), renewed));
      });
      return {};
    },

    async closePresence(request, { caller }) {
      const key = keyOf(request);
      await writer.run([key], async (commit) => {
        const entry = await commit.entry(key);
        if (!entry) return;
        checkIsOwner(caller, entry);
        await commit.endRuns(key, ({ id }) => id === request.runId);
      });
      return {};
    },
  };
}

async function takeLease(
  deps: DescriptionsDeps,
  request: OpenPresenceRequest,
  { caller, remote, signal }: CallContext,
  streamId: string,
): Promise<void> {
  const { name, runId, description, ifAbsent } = request;
  const key = keyOf(request);
  const leaseMs = leaseOf(request);
  const blank = await blankFor(deps, name, { caller, remote });
  checkIsOwner(caller, blank);
  await deps.writer.run([key], async (commit) => {
    const own = (await commit.runs(key)).find(({ id }) => id === runId);
    // A caller that has hung up may have closed its presence already.
    if (own?.isDeregistered || signal.aborted) return;
    if (!own && (await commit.runs(key)).length >= MAX_RUNS)
      throw overLimit(`${shown(name)} has ${MAX_RUNS} runs already`);
    let entry = await entryFor(commit, blank);
    // A restored entry that has never known this run describes an earlier one.
    const isOutdated = !own && entry.revision < commit.head.restoredAt;
    if (description && (!ifAbsent || entry === blank || isOutdated)) {
      // A run may describe itself before it has declared its skills, while others of its pool serve them.
      const { skills } = description.skills?.length ? description : entry.description;
      entry = registered(entry, { ...description, skills }, deps.settings);
    }
    await putAsHolder(
      commit,
      described({ ...entry, followsMailbox: false }, { online: true, dialect: '' }),
    );
    const run = own ?? { id: runId, untilMs: 0, setMs: 0, commands: [], isDeregistered: false };
    commit.putRuns(key, [
      ...(await commit.runs(key)).filter(({ id }) => id !== runId),
      extended({ ...run, streamId }, commit.nowMs, leaseMs, request.lastCommand),
    ]);
  });
}

function noteHangUp({ writer }: DescriptionsDeps, name: string, streamId: string): Promise<void> {
  const key = nameKey(name);
  return writer.run([], async (commit) => {
    const runs = await commit.runs(key);
    const at = runs.findIndex((run) => run.streamId === streamId);
    if (at >= 0) commit.putRuns(key, runs.with(at, { ...runs[at]!, streamId: '' }));
  });
}

async function* commandsFor(
  { entryEvents, reader, stopping, stoppingError }: DescriptionsDeps,
  { name, runId, lastCommand }: OpenPresenceRequest,
  { signal }: CallContext,
): AsyncGenerator<OpenPresenceResponse> {
  const key = nameKey(name);
  const wakeup = new Wakeup();
  const cleanUps = [
    entryEvents.listenFor(key, wakeup.notify),
    onAbort(signal, wakeup.notify),
    onAbort(stopping, wakeup.notify),
  ];
  try {
    for (let toldAtGaps = -1; !signal.aborted;) {
      // After a gap, the status may have changed with no command.
      const isStatusDue = toldAtGaps !== entryEvents.gaps;
      toldAtGaps = entryEvents.gaps;
      if (stopping.aborted) throw stoppingError();
      // In this order, a status is never ahead of the command that set it.
      const [entry] = (await readEntries(reader, [key])).values();
      const run = (await readRuns(reader, key)).find(({ id }) => id === runId);
      if (!run) throw new StatusError('ABORTED', 'the lease has ended; open it again');
      const commands = run.commands.filter(({ number }) => number > lastCommand);
      lastCommand = commands.at(-1)?.number ?? lastCommand;
      const status = entry?.description.status ?? 'AGENT_STATUS_UNSPECIFIED';
      if (isStatusDue || commands.length > 0 || run.isDeregistered)
        yield { status, commands, deregistered: run.isDeregistered };
      if (run.isDeregistered) return;
      await wakeup.wait();
    }
  } finally {
    for (const cleanUp of cleanUps) cleanUp();
  }
}

function extended(run: Run, nowMs: number, leaseMs: number, lastCommand: number): Run {
  const commands = run.commands.filter(({ number }) => number > lastCommand);
  return { ...run, untilMs: nowMs + leaseMs, setMs: nowMs, commands };
}

function keyOf({ name, runId }: { name: string; runId: string }): string {
  checkAgentName(name);
  checkName('the run id', runId);
  return nameKey(name);
}

function leaseOf({ leaseMs }: { leaseMs: number }): number {
  return checkAmount('lease_ms', leaseMs || DEFAULT_LEASE_MS, {
    min: MIN_LEASE_MS,
    max: MAX_LEASE_MS,
  });
}
