import {
  checkName,
  nameKey,
  overLimit,
  shown,
  StatusError,
  type TransportHandlers,
} from '@entente/contracts';
import type { Change } from '../commit/change.js';
import type { Core } from '../core.js';
import { deleteGroup, setGroups } from '../operations/groups.js';
import { checkNotReserved } from '../operations/register.js';
import { denied, type Access } from '../rules/access.js';
import type { GroupRoute } from '../rules/routes.js';
import { pageOf } from './paging.js';
import { runFor } from '../operations/run-for.js';

type GroupHandlers = Pick<
  TransportHandlers,
  'defineGroup' | 'deleteGroup' | 'joinGroups' | 'leaveGroups' | 'listGroups'
>;

const MAX_GROUPS_PER_AGENT = 1000;

export function groupHandlers({ committer }: Core): GroupHandlers {
  return {
    defineGroup: ({ name, parent }, context) =>
      runFor(committer, context, (change, access) => {
        checkGroupNames(change, access, [name]);
        if (parent) checkParent(change, name, parent);
        const group = change.routes.groups.get(nameKey(name));
        const isMove = parent && group?.parent && group.parent !== nameKey(parent);
        if (isMove && !access.isAdmin)
          throw denied('only an administrator may take a group from its parent');
        if (!group || parent)
          change.setRoute({ kind: 'group', name: group?.name ?? name, parent: nameKey(parent) });
        return {};
      }),

    deleteGroup: ({ name }) =>
      committer.run((change) => {
        deleteGroup(change, requireGroup(change, name));
        return {};
      }),

    joinGroups: ({ agent: name, groups, replace }, context) =>
      runFor(committer, context, (change, access) => {
        const agent = access.agent(change.routes, name, 'manage');
        checkGroupNames(change, access, groups);
        const keys = new Set([...(replace ? [] : agent.groups), ...groups.map(nameKey)]);
        if (keys.size > MAX_GROUPS_PER_AGENT)
          throw overLimit(`an agent may be in ${MAX_GROUPS_PER_AGENT} groups`);
        for (const group of groups)
          if (!change.routes.groups.has(nameKey(group)))
            change.setRoute({ kind: 'group', name: group, parent: '' });
        setGroups(change, agent, [...keys]);
        return {};
      }),

    leaveGroups: ({ agent: name, groups }, context) =>
      runFor(committer, context, (change, access) => {
        const agent = access.agent(change.routes, name, 'manage');
        const left = new Set(groups.map(nameKey));
        setGroups(
          change,
          agent,
          agent.groups.filter((key) => !left.has(key)),
        );
        return {};
      }),

    listGroups: (request) =>
      committer.run(({ routes }) => {
        const { page, nextPageToken } = pageOf(
          routes.groups.values(),
          ({ name }) => nameKey(name),
          request,
          ({ name }) =>
            routes.members
              .values(nameKey(name))
              .reduce((sum, member) => sum + Buffer.byteLength(member.name), 0),
        );
        const groups = page.map(({ name, parent }) => ({
          name,
          parent: routes.groups.get(parent)?.name ?? '',
          members: routes.members
            .values(nameKey(name))
            .map((member) => member.name)
            .sort(),
        }));
        return { groups, nextPageToken };
      }),
  };
}

function requireGroup({ routes }: Change, name: string): GroupRoute {
  const group = routes.groups.get(nameKey(name));
  if (!group) throw new StatusError('NOT_FOUND', `no group is named ${shown(name)}`);
  return group;
}

function checkNoAgent({ routes }: Change, name: string): void {
  checkNotReserved(name);
  if (routes.agent(name) ?? routes.names.get(nameKey(name)))
    throw new StatusError(
      'FAILED_PRECONDITION',
      `${shown(name)} is the name of an agent, not of a group`,
    );
}

function checkGroupNames(change: Change, access: Access, names: readonly string[]): void {
  const { routes, settings } = change;
  for (const name of names) {
    checkName('the group name', name);
    checkNoAgent(change, name);
    if (!routes.groups.has(nameKey(name))) access.checkNewGroup(name);
  }
  const added = new Set(names.map(nameKey).filter((key) => !routes.groups.has(key))).size;
  if (added > 0 && routes.groups.size + added > settings.maxAgents)
    throw overLimit(`there may be ${settings.maxAgents} groups (--max-agents)`);
}

function checkParent(change: Change, name: string, parent: string): void {
  checkNoAgent(change, parent);
  requireGroup(change, parent);
  if (change.routes.lineageOf(nameKey(parent)).includes(nameKey(name))) {
    throw new StatusError(
      'FAILED_PRECONDITION',
      `${shown(name)} cannot go under ${shown(parent)}, as the groups would form a loop`,
    );
  }
}
