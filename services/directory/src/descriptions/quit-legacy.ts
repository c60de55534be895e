import {
  createEnvelope,
  FACILITATOR,
  hasCode,
  kqmlValue,
  nameKey,
  pause,
  sendOptions,
} from '@entente/contracts';
import type { DescriptionsDeps } from './deps.js';
import type { Reconciler } from './reconciler.js';
import { described, type Entry } from './rules/entry.js';

type Deps = Pick<DescriptionsDeps, 'stopping' | 'transport' | 'writer'>;

/** About 2 s in all, for a module that has stopped reading. */
const WRITE_CHECKS = 100;
const WRITE_CHECK_INTERVAL_MS = 20;

/**
 * Takes its name away. A TRIPS module that is connected is first asked to exit, as TRIPS would.
 * Says what was done.
 */
export async function quitLegacyAgent(
  deps: Deps,
  reconciler: Reconciler,
  { description: { name, dialect } }: Entry,
): Promise<string> {
  const { transport, stopping: signal } = deps;
  const [agent] = (await transport.listAgents({ names: [name] }, { signal })).agents;
  if (agent?.spec?.dialect !== dialect) return 'it had gone already';
  const canBeTold = dialect === 'trips' && agent.connected;
  try {
    let hasName = true;
    if (canBeTold) {
      if (agent.paused) await resume(deps, reconciler, nameKey(name));
      hasName = await askToExit(deps, name, agent.id);
    }
    if (hasName)
      await transport.unregisterAgent({ name, reason: 'it was told to quit' }, { signal });
  } catch (error) {
    if (!hasCode(error, 'NOT_FOUND')) throw error;
  }
  return canBeTold
    ? 'told to quit'
    : 'its name is taken away; its program was not told, and may still be running';
}

async function resume({ writer }: Deps, reconciler: Reconciler, key: string): Promise<void> {
  await writer.run([key], async (commit) => {
    const entry = await commit.entry(key);
    if (entry) commit.put(key, described(entry, { status: 'AGENT_STATUS_ACTIVE' }));
  });
  await reconciler.compare([key]);
}

/** Says whether this run still has the name afterwards. */
async function askToExit(deps: Deps, name: string, id: string): Promise<boolean> {
  const { transport, stopping: signal } = deps;
  const envelope = createEnvelope({
    performative: 'request',
    sender: FACILITATOR,
    receiver: name,
    content: kqmlValue('(exit)'),
  });
  const origin = { agent: FACILITATOR, trust: 'TRUST_PLATFORM', dialect: '' } as const;
  await transport.sendMessage({ envelope, options: sendOptions({ origin }) }, { signal });
  for (let checks = 0; checks < WRITE_CHECKS; checks++) {
    const [agent] = (await transport.listAgents({ names: [name] }, { signal })).agents;
    if (agent?.id !== id) return false;
    if (agent.waiting === 0) break;
    await pause(WRITE_CHECK_INTERVAL_MS, signal);
  }
  return true;
}
