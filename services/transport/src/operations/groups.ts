import { nameKey } from '@entente/contracts';
import type { Change } from '../commit/change.js';
import type { AgentRoute, GroupRoute } from '../rules/routes.js';

export function setGroups(change: Change, agent: AgentRoute, groups: string[]): void {
  if (groups.join('\t') !== agent.groups.join('\t')) change.setRoute({ ...agent, groups });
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
