import {
  checkName,
  nameKey,
  overLimit,
  shown,
  StatusError,
  type ListGroupsRequest,
  type ListGroupsResponse,
  type TransportHandlers,
} from '@entente/contracts';
import { denied, type Access } from '../access.js';
import { deleteGroup, makePermanent, setGroups } from '../agents/groups.js';
import { inCommit } from '../agents/names.js';
import { checkNotReserved } from '../agents/register.js';
import type { Commit } from '../log/commit.js';
import type { Committer } from '../log/committer.js';
import type { AgentRoute, GroupRoute } from '../log/route.js';
import type { Routes } from '../routing/routes.js';
import { keyOfName, pageOf, sortedBy } from './paging.js';

type GroupHandlers = Pick<
  TransportHandlers,
  'defineGroup' | 'deleteGroup' | 'joinGroups' | 'leaveGroups' | 'listGroups'
>;

const MAX_GROUPS_PER_AGENT = 1000;

export function groupHandlers(committer: Committer<Routes>): GroupHandlers {
  return {
    defineGroup: inCommit(committer, ({ name, parent }, commit, access) => {
      checkGroupNames(commit, access, [name]);
      if (parent) checkParent(commit, name, parent);
      const group = commit.routes.groups.get(nameKey(name));
      const isMove = parent && group?.parent && group.parent !== nameKey(parent);
      if (isMove && !access.isAdmin)
        throw denied('only an administrator may take a group from its parent');
      const defined: GroupRoute = {
        kind: 'group',
        name: group?.name ?? name,
        parent: nameKey(parent),
      };
      if (!group) commit.routes.sizes.checkRoom(commit.settings, [defined]);
      if (!group || parent || group.isTemporary) commit.setRoute(defined);
      if (parent) makePermanent(commit, requireGroup(commit, parent));
      return {};
    }),

    deleteGroup: ({ name }) =>
      committer.run((commit) => {
        deleteGroup(commit, requireGroup(commit, name));
        return {};
      }),

    joinGroups: inCommit(committer, ({ agent: name, groups, replace }, commit, access) => {
      const agent = access.agent(commit.routes, name, 'manage');
      checkGroupNames(commit, access, groups);
      const keys = new Set([...(replace ? [] : agent.groups), ...groups.map(nameKey)]);
      if (keys.size > MAX_GROUPS_PER_AGENT)
        throw overLimit(`an agent may be in ${MAX_GROUPS_PER_AGENT} groups`);
      const { routes, settings } = commit;
      const created = new Map<string, GroupRoute>();
      for (const name of groups)
        if (!routes.groups.has(nameKey(name)) && !created.has(nameKey(name)))
          created.set(nameKey(name), { kind: 'group', name, parent: '', isTemporary: true });
      routes.sizes.checkRoom(
        settings,
        [...created.values(), { ...agent, groups: [...keys] }],
        [agent],
      );
      for (const group of created.values()) commit.setRoute(group);
      for (const group of groups)
        if (mustOutlastMembers(access, agent, group))
          makePermanent(commit, requireGroup(commit, group));
      setGroups(commit, agent, [...keys]);
      return {};
    }),

    leaveGroups: inCommit(committer, ({ agent: name, groups }, commit, access) => {
      const agent = access.agent(commit.routes, name, 'manage');
      const left = new Set(groups.map(nameKey));
      const kept = agent.groups.filter((key) => !left.has(key));
      setGroups(commit, agent, kept);
      return {};
    }),

    listGroups: (request) => committer.run(({ routes }) => listGroups(routes, request)),
  };
}

/**
 * An administrator's group is there for those who could not make it again, as is any that one of
 * them has joined. TRIPS's groups and CASA's domains go on with no members.
 */
function mustOutlastMembers(access: Access, joiner: AgentRoute, group: string): boolean {
  const isAdministrator = access.caller !== undefined && access.isAdmin && !access.service;
  return isAdministrator || !access.mayCreateGroup(group) || joiner.spec.dialect !== '';
}

function listGroups(routes: Routes, request: ListGroupsRequest): ListGroupsResponse {
  const chosen = request.members.length > 0 ? groupsWith(routes, request.members) : undefined;
  const membersOf = (group: GroupRoute): string[] =>
    chosen?.get(group) ?? routes.members.values(keyOfName(group)).map(({ name }) => name);
  const { page, nextPageToken } = pageOf(
    chosen ? sortedBy(chosen.keys(), keyOfName) : routes.groups.from(request.pageToken),
    keyOfName,
    request,
    (group) => membersOf(group).reduce((sum, name) => sum + Buffer.byteLength(name), 0),
  );
  const groups = page.map((group) => ({
    name: group.name,
    parent: routes.groups.get(group.parent)?.name ?? '',
    members: membersOf(group).sort(),
  }));
  return { groups, nextPageToken };
}

/** The groups that these agents are in and those above them, each with those of the agents that joined it. */
function groupsWith(routes: Routes, names: readonly string[]): Map<GroupRoute, string[]> {
  const found = new Map<GroupRoute, string[]>();
  for (const agent of new Set(names.flatMap((name) => routes.agent(name) ?? [])))
    for (const key of agent.groups) {
      const joined = routes.groups.get(key)!;
      for (
        let group: GroupRoute | undefined = joined;
        group && !found.has(group);
        group = routes.groups.get(group.parent)
      )
        found.set(group, []);
      found.get(joined)!.push(agent.name);
    }
  return found;
}

function requireGroup({ routes }: Commit<Routes>, name: string): GroupRoute {
  const group = routes.groups.get(nameKey(name));
  if (!group) throw new StatusError('NOT_FOUND', `no group is named ${shown(name)}`);
  return group;
}

function checkNoAgent({ routes }: Commit<Routes>, name: string): void {
  checkNotReserved(name);
  if (routes.agent(name) ?? routes.names.get(nameKey(name)))
    throw new StatusError(
      'FAILED_PRECONDITION',
      `${shown(name)} is the name of an agent, not of a group`,
    );
}

function checkGroupNames(commit: Commit<Routes>, access: Access, names: readonly string[]): void {
  const { routes, settings } = commit;
  for (const name of names) {
    checkName('the group name', name);
    checkNoAgent(commit, name);
    if (!routes.groups.has(nameKey(name))) access.checkNewGroup(name);
  }
  const added = new Set(names.map(nameKey).filter((key) => !routes.groups.has(key))).size;
  if (added > 0 && routes.groups.size + added > settings.maxAgents)
    throw overLimit(`there may be ${settings.maxAgents} groups (--max-agents)`);
}

function checkParent(commit: Commit<Routes>, name: string, parent: string): void {
  checkNoAgent(commit, parent);
  requireGroup(commit, parent);
  if (commit.routes.lineageOf(nameKey(parent)).includes(nameKey(name))) {
    throw new StatusError(
      'FAILED_PRECONDITION',
      `${shown(name)} cannot go under ${shown(parent)}, as the groups would form a loop`,
    );
  }
}
