import {
  denied,
  holderIdOf,
  isAdmin,
  shown,
  StatusError,
  type Caller,
  type Permission,
} from '@entente/contracts';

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
