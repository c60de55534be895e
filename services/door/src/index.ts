// The door lets outsiders reach agents by today's protocols. A call that comes in becomes a task,
// which the door starts on its caller's behalf and keeps no second record of.
//
// exposures.ts  which agents outsiders may reach
// http/         what the protocols share: the way into a space, and who is calling
// a2a/          A2A, inbound
// mcp/          MCP by HTTP, with the tools of libs/mcp
// webhooks/     posts a task's events to where its caller has said
// links/        A2A, outbound
import { Batcher, TaskFollower } from '@entente/client';
import { DEFAULT_SPACE, DOOR_SERVICE, type DoorHandlers } from '@entente/contracts';
import { Lifecycle, type RunningService, type Rules, type Start } from '@entente/runtime';
import { allowedNetworks } from './allowed-networks.js';
import type { Door, DoorPeer } from './door.js';
import { exposureHandlers } from './exposure-handlers.js';
import { Exposures } from './exposures.js';
import type { Front } from './http/front.js';
import { pagesOf } from './http/pages.js';
import { linkHandlers } from './links/handlers.js';
import { Links } from './links/links.js';
import { DOOR_SETTINGS } from './settings.js';
import { DOOR_MIGRATIONS, DOOR_SCHEMA } from './sql/migrations.js';
import { Webhooks } from './webhooks/webhooks.js';

export const settings = DOOR_SETTINGS;
export const schemas = [{ name: DOOR_SCHEMA, migrations: DOOR_MIGRATIONS }];
export const probes = ['transport', 'database'] as const;

interface RunningDoor extends RunningService {
  door: Door;
}

export const start: Start<typeof settings, DoorPeer> = async (context, given, host) => {
  const lifecycle = await Lifecycle.open(context, 'door', DOOR_SCHEMA);
  const { database, stopping } = lifecycle;
  const { peers, isSecure } = host;
  const door: Door = {
    ...peers,
    space: context.space?.name ?? DEFAULT_SPACE,
    settings: given,
    isSecure,
    clock: context.clock,
    log: context.log,
    database,
    exposures: new Exposures(database, peers.transport, isSecure, stopping),
    allowed: allowedNetworks(given, { host: context.host, isSecure }),
    publicUrl: () => given.doorUrl || host.httpUrl(),
    ownCa: () => host.ownCa?.(),
    stopping,
    gate: host.gate,
    starts: new Batcher(
      async (starts) => (await peers.tasks.startTasks({ starts }, { signal: stopping })).results,
    ),
    follower: new TaskFollower(peers.tasks, stopping, lifecycle.stoppingError),
    webhooks: new Webhooks({
      ...context,
      database,
      tasks: peers.tasks,
      stopping,
      post: async (leased) => (await import('./webhooks/posting.js')).postNews(door, leased),
    }),
  };
  const front: Front = {
    home: door,
    async enter(space, signal) {
      const { service, leave } = await host.enterSpace(space, signal);
      return { door: (service as RunningDoor).door, leave };
    },
  };
  const links = new Links(door);
  const handlers: DoorHandlers = lifecycle.guard({
    ...exposureHandlers(door),
    ...linkHandlers(links),
  });
  const running: RunningDoor = {
    ...lifecycle.start({
      migrations: DOOR_MIGRATIONS,
      async begin() {
        await links.start(lifecycle.background, host.isReplica);
        lifecycle.background.add(door.webhooks.run());
      },
      nextDueMs: async () => Math.min(await links.nextDueMs(), await door.webhooks.nextDueMs()),
      drain: () => links.stop(),
    }),
    door,
    services: [{ name: DOOR_SERVICE, handlers, rules: DOOR_RULES }],
    // The HTTP port is the process's, so the instance of the space `default` leads into the others.
    pages: context.space ? undefined : pagesOf(front),
  };
  return running;
};

/** For an exposure, the handlers check that the name is the caller's. */
const DOOR_RULES: Rules<DoorHandlers> = {
  exposeAgent: 'any credential',
  unexposeAgent: 'any credential',
  listExposures: 'any credential',
  linkAgent: 'admin',
  unlinkAgent: 'admin',
  listLinks: 'admin',
};
