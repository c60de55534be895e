import { nameKey } from '@entente/contracts';
import type { Commit } from '../log/commit.js';
import type { AgentRoute, GroupRoute } from '../log/route.js';
import type { Routes } from '../routing/routes.js';

export function setGroups(commit: Commit<Routes>, agent: AgentRoute, groups: string[]): void {
  if (groups.join('\t') === agent.groups.join('\t')) return;
  commit.setRoute({ ...agent, groups });
  dropDeserted(commit, agent.groups);
}

/** Of the groups with these keys, deletes the temporary ones that have no member left. */
export function dropDeserted(commit: Commit<Routes>, keys: readonly string[]): void {
  for (const key of keys) {
    const group = commit.routes.groups.get(key);
    if (group?.isTemporary && commit.routes.members.count(key) === 0) commit.deleteRoute(group);
  }
}

export function makePermanent(
  commit: Commit<Routes>,
  { name, parent, isTemporary }: GroupRoute,
): void {
  if (isTemporary) commit.setRoute({ kind: 'group', name, parent });
}

export function deleteGroup(commit: Commit<Routes>, group: GroupRoute): void {
  const key = nameKey(group.name);
  for (const member of commit.routes.members.values(key)) {
    const kept = member.groups.filter((other) => other !== key);
    setGroups(commit, member, kept);
  }
  for (const subgroup of commit.routes.subgroups.values(key))
    commit.setRoute({ ...subgroup, parent: '' });
  commit.deleteRoute(group);
}
