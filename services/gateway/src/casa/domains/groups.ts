import { nameKey, pages, retrying, type Group } from '@entente/contracts';
import type { CasaContext } from '../context.js';

/** Each with the members of its subgroups too, since its mail reaches them. */
export async function listGroups({ transport, stopping }: CasaContext): Promise<Group[]> {
  const groups = new Map<string, Group>();
  const listed = pages((pageToken) =>
    retrying(stopping, () => transport.listGroups({ pageToken })),
  );
  for await (const page of listed)
    for (const group of page.groups) groups.set(nameKey(group.name), group);
  const members = new Map([...groups.values()].map((group) => [group, new Set<string>()]));
  for (const group of groups.values()) {
    // Pages are read one after another, so together they can show a loop.
    const lineage = new Set([group]);
    for (const one of lineage) {
      for (const member of group.members) members.get(one)!.add(member);
      lineage.add(groups.get(nameKey(one.parent)) ?? one);
    }
  }
  return [...members].map(([group, names]) => ({ ...group, members: [...names].sort() }));
}

export async function findGroup(context: CasaContext, name: string): Promise<Group | undefined> {
  return (await listGroups(context)).find((group) => nameKey(group.name) === nameKey(name));
}
