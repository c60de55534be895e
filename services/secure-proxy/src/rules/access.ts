import {
  denied,
  isAdmin,
  nameKey,
  shown,
  StatusError,
  type Caller,
  type Permission,
} from '@entente/contracts';

/** The id under which the caller holds the name, itself or by a delegation with one of these permissions. */
export function holderIdOf(
  caller: Caller,
  name: string,
  ...permissions: Permission[]
): string | undefined {
  const { delegation } = caller;
  const isDelegated = delegation?.permissions.some((one) => permissions.includes(one));
  return [caller, ...(isDelegated ? [delegation!.holder] : [])].find(
    (holder) => holder.name !== '' && nameKey(holder.name) === nameKey(name),
  )?.id;
}

/** Gives the owner's id, or the empty string for an administrator and in open mode. */
export function checkOwner(
  caller: Caller | undefined,
  name: string,
  ...permissions: Permission[]
): string {
  if (!caller || isAdmin(caller)) return '';
  const id = holderIdOf(caller, name, ...permissions);
  if (id) return id;
  throw denied(`only the owner of ${shown(name)} or an administrator may deal with its protection`);
}

export function notProtected(name: string): StatusError {
  return new StatusError('NOT_FOUND', `${shown(name)} is not protected`);
}
