import {
  enumWord,
  failedPrecondition,
  invalid,
  LINK_DIALECT,
  messageOf,
  nameKey,
  overLimit,
  pause,
  shown,
  StatusError,
  type CallContext,
  type ControlAgentRequest,
  type ControlAgentResponse,
  type LifecycleCommand,
} from '@entente/contracts';
import { auditLog } from '@entente/runtime';
import type { DirectoryCommit } from '../commit.js';
import type { DescriptionsDeps } from '../deps.js';
import { blankFor, entryFor, putAsHolder } from '../holders.js';
import { quitLegacyAgent } from '../quit-legacy.js';
import type { Reconciler } from '../reconciler.js';
import { checkMayControl } from '../rules/authority.js';
import { checkAgentName, notListed } from '../rules/checks.js';
import { described, isSuspended, type Entry, type Run } from '../rules/entry.js';
import { mirrored } from '../rules/mirror.js';
import { readEntries } from '../sql/entries.js';
import { readRuns } from '../sql/runs.js';

type Deps = Pick<
  DescriptionsDeps,
  'log' | 'naming' | 'reader' | 'stopping' | 'stoppingError' | 'transport' | 'writer'
>;

const MAX_UNTAKEN_COMMANDS = 1000;
const LOOK_AGAIN_MS = 50;
/** An SDK agent registers in the background, a moment after it has begun to read. */
const LOOKS_FOR_RUN = 20;
const NO_LEASE =
  'what reads its mail has not registered to take commands; stop its process, or suspend it';

interface Result {
  told: Run[];
  outcome: string;
}

export async function controlAgent(
  deps: Deps,
  reconciler: Reconciler,
  { name, command }: ControlAgentRequest,
  { caller, signal }: CallContext,
): Promise<ControlAgentResponse> {
  checkAgentName(name);
  if (typeof command !== 'string' || command === 'LIFECYCLE_COMMAND_UNSPECIFIED')
    throw invalid('the command is missing or unknown');
  const key = nameKey(name);
  const [listed] = (await readEntries(deps.reader, [key])).values();
  const blank = listed ? undefined : await entryForUnlisted(deps, name);
  const target = listed ?? blank!;
  checkMayControl(caller, target);
  if (command === 'LIFECYCLE_COMMAND_QUIT' && target.description.dialect === LINK_DIALECT)
    throw refusal(command, name, 'it is a link, which `entente unlink` ends');
  const isStopping =
    command === 'LIFECYCLE_COMMAND_QUIT' ||
    (command === 'LIFECYCLE_COMMAND_MOVE' && target.description.movable);
  if (isStopping && (await isReadWithoutRun(deps, name, signal)))
    throw refusal(command, name, NO_LEASE);
  // It comes first, or the agent would be listed again at once.
  const legacyOutcome =
    command === 'LIFECYCLE_COMMAND_QUIT' && target.description.dialect
      ? await quitLegacyAgent(deps, reconciler, target)
      : undefined;

  const { told, outcome } = await deps.writer.run([key], async (commit): Promise<Result> => {
    const entry = blank ? await entryFor(commit, blank) : await commit.entry(key);
    if (entry) checkMayControl(caller, entry);
    if (legacyOutcome) {
      await commit.remove(key);
      return { told: [], outcome: legacyOutcome };
    }
    if (!entry) throw notListed(name);
    return apply(commit, entry, command);
  });
  auditLog(deps.log).info(
    { agent: name, command: verbOf(command), principal: caller?.principal, name: caller?.name },
    'gave a lifecycle command',
  );
  if (command === 'LIFECYCLE_COMMAND_MOVE') await runsEnded(deps, key, told, signal);
  if (command === 'LIFECYCLE_COMMAND_SUSPEND' || command === 'LIFECYCLE_COMMAND_RESUME')
    await reconciler.compare([key]).catch((error: unknown) => {
      throw new StatusError(
        'UNAVAILABLE',
        `it is recorded, and takes effect once the transport answers: ${messageOf(error)}`,
      );
    });
  return { runs: told.length, outcome };
}

/** Whether a gRPC program reads the agent's mail that no command would reach. */
async function isReadWithoutRun(deps: Deps, name: string, signal: AbortSignal): Promise<boolean> {
  for (let looks = 0; looks < LOOKS_FOR_RUN; looks++) {
    const runs = (await readRuns(deps.reader, nameKey(name))).filter((run) => !run.isDeregistered);
    // A run that has crashed keeps its lease for a time.
    if (runs.some((run) => run.streamId !== '')) return false;
    const listing = deps.transport.listAgents({ names: [name] }, { signal });
    // With the transport away, a run that is cut off is still left its command.
    const [agent] = await listing.then(
      ({ agents }) => agents,
      (error: unknown) => {
        if (runs.length === 0) throw error;
        return [];
      },
    );
    if (!agent?.connected || agent.spec!.dialect) return false;
    await pause(LOOK_AGAIN_MS, signal);
  }
  return true;
}

/** Whatever has a mailbox can be controlled, though it has not registered, or not yet. */
async function entryForUnlisted(deps: Deps, name: string): Promise<Entry> {
  const { agents } = await deps.transport.listAgents({ names: [name] }, { signal: deps.stopping });
  const entry = agents[0] && mirrored(await blankFor(deps, agents[0].name), agents[0]);
  if (!entry) throw notListed(name);
  return entry;
}

async function apply(
  commit: DirectoryCommit,
  entry: Entry,
  command: LifecycleCommand,
): Promise<Result> {
  const { name, movable } = entry.description;
  const key = nameKey(name);
  const isCurrent = (run: Run): boolean => !run.isDeregistered && entry.revision > 0;
  const runs = (await commit.runs(key)).filter(isCurrent);
  const refuse = (why: string): StatusError => refusal(command, name, why);
  if (
    command !== 'LIFECYCLE_COMMAND_QUIT' &&
    runs.some(({ commands }) => commands.length >= MAX_UNTAKEN_COMMANDS)
  )
    throw overLimit(`${shown(name)} has yet to take ${MAX_UNTAKEN_COMMANDS} earlier commands`);

  let outcome = `told to ${verbOf(command)}`;
  if (command === 'LIFECYCLE_COMMAND_QUIT') {
    if (runs.length === 0) {
      if (entry.followsMailbox) throw refuse('it has not registered to take commands');
      if (isSuspended(entry.description))
        throw refuse('it is not running, so this would only lift its suspension; resume it first');
      outcome = 'deregistered; it had no run to stop';
    } else if (runs.every(({ streamId }) => streamId === '')) {
      outcome = 'deregistered; its run is out of reach, and is told only if it comes back';
    }
    await commit.remove(key);
  } else if (command === 'LIFECYCLE_COMMAND_SUSPEND' || command === 'LIFECYCLE_COMMAND_RESUME') {
    const isSuspending = command === 'LIFECYCLE_COMMAND_SUSPEND';
    if (isSuspending === isSuspended(entry.description))
      return { told: [], outcome: isSuspending ? 'suspended already' : 'not suspended' };
    outcome = isSuspending ? 'suspended' : 'resumed';
    const status = isSuspending ? 'AGENT_STATUS_SUSPENDED' : 'AGENT_STATUS_ACTIVE';
    await putAsHolder(commit, described(entry, { status }));
  } else {
    if (entry.description.dialect) throw refuse('a legacy agent takes no such command');
    if (command === 'LIFECYCLE_COMMAND_MOVE' && !movable) throw refuse('it is not movable');
    if (command === 'LIFECYCLE_COMMAND_MOVE') outcome = 'ready to start elsewhere';
    else if (runs.length === 0)
      throw refuse('it is not running, or has not registered to take commands');
    // The event is what wakes the runs' streams, on every replica.
    if (runs.length > 0) commit.put(key, entry, true);
  }
  const issued = { number: commit.head.position, command };
  const told = new Set(runs.map(({ id }) => id));
  commit.putRuns(
    key,
    (await commit.runs(key)).map((run) =>
      told.has(run.id) ? { ...run, commands: [...run.commands, issued] } : run,
    ),
  );
  return { told: runs, outcome };
}

function refusal(command: LifecycleCommand, name: string, why: string): StatusError {
  return failedPrecondition(`cannot ${verbOf(command)} ${shown(name)}: ${why}`);
}

/** A run that does not stop by itself ends with its lease. */
async function runsEnded(deps: Deps, key: string, told: Run[], signal: AbortSignal): Promise<void> {
  const ids = new Set(told.map(({ id }) => id));
  while (!signal.aborted && (await readRuns(deps.reader, key)).some(({ id }) => ids.has(id))) {
    if (deps.stopping.aborted) throw deps.stoppingError();
    await pause(LOOK_AGAIN_MS, signal);
  }
}

function verbOf(command: LifecycleCommand): string {
  return enumWord(command, 'LIFECYCLE_COMMAND_');
}
