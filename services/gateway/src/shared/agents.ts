// What the dialects ask the transport about agents. Each call waits while the transport is away.
import {
  isServiceMailbox,
  listAll,
  messageOf,
  retrying,
  undefinedOn,
  type Agent,
  type AgentSpec,
  type Group,
  type Origin,
  type Transport,
} from '@entente/contracts';
import { every } from '@entente/runtime';
import type { SharedContext } from '../dialect.js';

const NAMES_PER_CALL = 1000;
const SWEEP_INTERVAL_MS = 1000;

export interface TransportAccess {
  transport: Transport;
  /** Ends the waiting. */
  stopping: AbortSignal;
}

export async function findAgent(caller: TransportAccess, name: string): Promise<Agent | undefined> {
  return (await findAgents(caller, [name]))[0];
}

/** @param dialect Empty for the agents of every kind. */
export async function findAgents(
  { transport, stopping }: TransportAccess,
  names: string[],
  dialect = '',
): Promise<Agent[]> {
  const agents: Agent[] = [];
  for (let at = 0; at < names.length; at += NAMES_PER_CALL) {
    const request = { names: names.slice(at, at + NAMES_PER_CALL), dialect };
    agents.push(...(await retrying(stopping, () => transport.listAgents(request))).agents);
  }
  return agents;
}

export function listAgents(
  { transport, stopping }: TransportAccess,
  dialect = '',
): Promise<Agent[]> {
  return listAll('agents', (pageToken) =>
    retrying(stopping, () => transport.listAgents({ dialect, pageToken }, { signal: stopping })),
  );
}

/** All but the anonymous agents and the platform's own. */
export async function listNamedAgents(caller: TransportAccess): Promise<Agent[]> {
  return (await listAgents(caller)).filter(
    ({ name, spec }) => !spec?.anonymous && !isServiceMailbox(name),
  );
}

export function listGroups({ transport, stopping }: TransportAccess): Promise<Group[]> {
  return listAll('groups', (pageToken) =>
    retrying(stopping, () => transport.listGroups({ pageToken })),
  );
}

/** This only creates, so it shows whose the name is without changing anything. */
export async function registerAgent(
  { transport, stopping }: TransportAccess,
  name: string,
  spec: AgentSpec,
): Promise<Agent> {
  return (await retrying(stopping, () => transport.registerAgent({ name, spec }))).agent!;
}

export function setAttributes(
  { transport, stopping }: TransportAccess,
  name: string,
  attributes: Record<string, string>,
): Promise<unknown> {
  return retrying(stopping, () => transport.updateAgent({ name, attributes }));
}

/** Gives undefined if the call fails because its agent has ended. */
export function unlessEnded<T>(call: Promise<T>): Promise<T | undefined> {
  return call.catch(undefinedOn('NOT_FOUND'));
}

/** The origin of a legacy agent's mail: the gateway vouches for it, and has no proof. */
export function assertedOrigin(agent: string, dialect: string): Origin {
  return { agent, trust: 'TRUST_ASSERTED', dialect };
}

/** Runs `sweep` now and every second, which is how a replica finds agents that no other serves. */
export function keepSweeping(
  { clock, log, stopping }: Pick<SharedContext, 'clock' | 'log' | 'stopping'>,
  sweep: () => Promise<void>,
): void {
  const run = (): Promise<void> =>
    sweep().catch((error: unknown) => {
      if (!stopping.aborted) log.warn({ cause: messageOf(error) }, 'could not list legacy agents');
    });
  void run().then(() => {
    if (!stopping.aborted) stopping.addEventListener('abort', every(clock, SWEEP_INTERVAL_MS, run));
  });
}
