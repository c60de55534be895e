import {
  coversName,
  isAdmin,
  pages,
  serviceOf,
  type CallContext,
  type Name,
  type Naming,
} from '@entente/contracts';

/**
 * What a login may list besides its own: all the names of its principal. A name's credential gets
 * none, since it may have been handed to one agent alone. An administrator needs none.
 */
export async function namesOfLogin(
  naming: Naming | undefined,
  { caller, signal }: CallContext,
): Promise<Name[]> {
  if (!naming || !caller || caller.name || isAdmin(caller) || serviceOf(caller)) return [];
  const { principal } = caller;
  const names: Name[] = [];
  for await (const page of pages((pageToken) =>
    naming.listNames({ principal, pageToken }, { signal }),
  ))
    names.push(...page.names);
  return names;
}

/** Those of them that a login may act for, since it could get their credentials. */
export async function namesInReach(
  naming: Naming | undefined,
  context: CallContext,
): Promise<Name[]> {
  const names = await namesOfLogin(naming, context);
  return names.filter(({ name }) => coversName(context.caller!.names ?? [], name));
}
