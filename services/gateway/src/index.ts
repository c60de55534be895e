// The gateway lets legacy agents use the platform unchanged. Each dialect is a folder that speaks one
// protocol on TCP, and is an ordinary client of the transport on its agents' behalf. They have the
// sockets (`net/`), KQML's spellings (`spelling/`), declared skills (`skills/`) and the ways in and
// out (`shared/`) in common.

import {
  DEFAULT_SPACE,
  pages,
  retrying,
  StatusError,
  type SpacesClient,
  type Transport,
} from '@entente/contracts';
import { text, toggle, type Logger, type RunningService, type Start } from '@entente/runtime';
import type { GatewayPeers } from './dialect.js';
import { DIALECTS, GATEWAY_SCHEMAS, GATEWAY_SETTINGS, PORT_USES } from './dialects.js';
import { startGateway } from './gateway.js';
import { unlessEnded } from './shared/agents.js';
import { LegacySkills } from './skills/legacy-skills.js';
import { keepListed } from './skills/listing.js';
import { gatewayFor, spacePorts, type SpacePort } from './space-ports.js';

export { GATEWAY_SETTINGS, startGateway };

export const settings = {
  ...GATEWAY_SETTINGS,
  spacePorts: {
    type: spacePorts,
    default: '',
    help: 'ports whose legacy agents are in another space, such as lab:kqml=6201,lab:casa=9001',
  },
  legacySkills: {
    type: text('file'),
    default: '',
    help: 'skills of legacy agents, each with a JSON Schema and the KQML that its arguments fill',
  },
  fresh: {
    type: toggle,
    default: 'false',
    help: 'turn the mail held for legacy agents into dead letters, for a clean run',
    only: 'up' as const,
  },
};
export const schemas = GATEWAY_SCHEMAS;
export const probes = ['database'] as const;

export const start: Start<typeof settings, keyof GatewayPeers | 'spaces'> = async (
  context,
  given,
  { peers },
) => {
  const { space, log } = context;
  const own = given.spacePorts.filter((one) => one.space === space?.name);
  if (space && own.length === 0) return withoutPorts(space.name);
  const skills = await loadSkills(
    given.legacySkills,
    space?.name ?? DEFAULT_SPACE,
    given.spacePorts,
  );
  if (given.fresh)
    log.info(
      { deadLetters: await discardHeldMail(peers.transport) },
      'discarded the mail held for legacy agents',
    );
  const { settings, dialects } = space
    ? gatewayFor(own, given)
    : { settings: given, dialects: DIALECTS };
  const gateway = await startGateway(context, settings, peers, dialects, skills);
  const stopping = new AbortController();
  const stop = (): Promise<void> => (stopping.abort(), gateway.stop());
  void keepListed(skills, peers.directory, log, stopping.signal);
  if (space) {
    const started = gateway.started.then(() => log.info(gateway.ports, "opened a space's ports"));
    // A legacy agent could not wake it.
    return { ...gateway, started, stop, nextDueMs: () => Promise.resolve(0) };
  }
  wakeSpacesWithPorts(peers.spaces, given.spacePorts, log, stopping.signal).catch(() => {});
  return { ...gateway, portUses: PORT_USES, stop };
};

async function loadSkills(file: string, space: string, ports: SpacePort[]): Promise<LegacySkills> {
  if (!file) return new LegacySkills();
  const { readSkillsFile } = await import('./skills/skills-file.js');
  const all = await readSkillsFile(file, [DEFAULT_SPACE, ...ports.map((one) => one.space)]);
  return new LegacySkills(all.filter((skill) => skill.space === space));
}

function withoutPorts(space: string): RunningService {
  const reason = `the space ${space} has no gateway, since --space-ports gives it no port`;
  const refuse = (): Promise<never> =>
    Promise.reject(new StatusError('FAILED_PRECONDITION', reason));
  return {
    services: DIALECTS.flatMap(({ api }) => api ?? []).map((api) => ({
      ...api,
      handlers: Object.fromEntries(Object.keys(api.rules).map((method) => [method, refuse])),
    })),
    started: Promise.resolve(),
    isReady: () => true,
    nextDueMs: () => Promise.resolve(Infinity),
    stop: () => Promise.resolve(),
  };
}

/** Once is enough: a space that is made later starts awake, and one with ports never sleeps. */
async function wakeSpacesWithPorts(
  spaces: SpacesClient,
  ports: SpacePort[],
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  const names = [...new Set(ports.map(({ space }) => space))];
  if (names.length === 0) return;
  const { unknown } = await retrying(signal, () => spaces.wakeSpaces({ names }, { signal }), {
    isRetryable: () => true,
  });
  for (const space of unknown)
    log.warn({ space }, 'a space in --space-ports does not exist; its ports open once it is made');
}

/** Ends every absent legacy agent, which turns its mail into dead letters. Returns their number. */
async function discardHeldMail(transport: Transport): Promise<number> {
  const reason = 'the platform was started with --fresh';
  let deadLetters = 0;
  for await (const page of pages((pageToken) => transport.listAgents({ pageToken }))) {
    for (const { name, spec, connected } of page.agents) {
      // One without a hold has a lasting registration, as a gRPC agent has.
      if (!spec?.dialect || typeof spec.holdMs !== 'number' || connected) continue;
      const ended = await unlessEnded(transport.unregisterAgent({ name, reason }));
      deadLetters += ended?.deadLetters ?? 0;
    }
  }
  return deadLetters;
}
