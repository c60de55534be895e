import { messageOf, nameKey, pages, retrying, type Agent } from '@entente/contracts';
import { every } from '@entente/runtime';
import type { SharedContext } from '../dialect.js';
import type { Address } from '../net/links.js';

const SWEEP_INTERVAL_MS = 1000;

/** Like the rest here, it waits while the transport is away. */
export async function findAgent(
  { transport, stopping }: SharedContext,
  name: string,
): Promise<Agent | undefined> {
  return (await retrying(stopping, () => transport.listAgents({ names: [name] }))).agents[0];
}

/** @param dialect Empty for the agents of every kind. */
export async function listAgents(
  { transport, stopping }: SharedContext,
  dialect: string,
): Promise<Agent[]> {
  const agents: Agent[] = [];
  const listed = pages((pageToken) =>
    retrying(stopping, () => transport.listAgents({ dialect, pageToken })),
  );
  for await (const page of listed) agents.push(...page.agents);
  return agents;
}

/**
 * Gives the test of whether an agent's mail, which no proxy has judged, would reach the listener of
 * another that is protected. The two may be of different dialects, which read much the same text.
 */
export async function guardedListeners(
  context: SharedContext,
): Promise<(name: string, listener: Address) => boolean> {
  const guarded = (await listAgents(context, '')).filter(({ isProtected }) => isProtected);
  return (name, { host, port }) =>
    guarded.some(
      ({ name: owner, spec }) =>
        nameKey(owner) !== nameKey(name) &&
        spec?.attributes.host === host &&
        spec.attributes.port === String(port),
    );
}

/** Runs `sweep` now and every second, which is how a replica finds agents that no other serves. */
export function keepSweeping(
  { clock, log, stopping }: SharedContext,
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
