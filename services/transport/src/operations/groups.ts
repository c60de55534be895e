import { nameKey } from '@entente/contracts';
import type { Change } from '../commit/change.js';
import type { AgentRoute, GroupRoute } from '../rules/routes.js';

export function setGroups(change: Change, agent: AgentRoute, groups: string[]): void {
  if (groups.join('\t') === agent.groups.join('\t')) return;
  change.setRoute({ ...agent, groups });
  dropDeserted(change, agent.groups);
}

/** Of the groups with these keys, deletes the temporary ones that have no member left. */
export function dropDeserted(change: Change, keys: readonly string[]): void {
  for (const key of keys) {
    const group = change.routes.groups.get(key);
    if (group?.isTemporary && change.routes.members.count(key) === 0) change.deleteRoute(group);
  }
}

export function makePermanent(change: Change, { name, parent, isTemporary }: GroupRoute): void {
  if (isTemporary) change.setRoute({ kind: 'group', name, parent });
}

export function deleteGroup(change: Change, group: GroupRoute): void {
  const key = nameKey(group.name);
  for (const member of change.routes.members.values(key))
    setGroups(
      change,
      member,
      member.groups.filter((other) => other !== key),
    );
  for (const subgroup of change.routes.subgroups.values(key))
    change.setRoute({ ...subgroup, parent: '' });
  change.deleteRoute(group);
}
