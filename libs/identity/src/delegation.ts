import { holderKey } from '@entente/contracts';
import type { Delegation, Holder, HolderRef, Permission } from '@entente/contracts';
import { decodeJwt } from 'jose';
import {
  fromHolderClaims,
  toHolderClaims,
  verifyIssued,
  type HolderClaims,
  type Trust,
} from './credential.js';
import { sign, toSeconds, TrustError } from './jwt.js';
import type { KeyPair } from './keys.js';

export const PERMISSIONS: readonly Permission[] = ['send', 'read', 'manage'];
/** A chain travels in a header. */
export const MAX_CHAIN_LENGTH = 8;
const SEPARATOR = '~';

/** One step of a delegation, signed by the naming service. */
export interface Link {
  id: string;
  /** The id of the link before, or empty for the first. */
  parent: string;
  /** The name that is acted for. It is the same all along the chain. */
  holder: Holder;
  toId: string;
  toName: string;
  permissions: Permission[];
  /** How many more links may follow. */
  depth: number;
  expiresAtMs: number;
}

type Claims = HolderClaims & {
  jti: string;
  parent: string;
  act: { sub: string; name: string };
  can: Permission[];
  depth: number;
  exp: number;
};

/** Returns the chain with this link added. An empty chain is none. */
export async function extendChain(chain: string, link: Link, signingKey: KeyPair): Promise<string> {
  const { id, parent, holder, toId, toName, permissions, depth, expiresAtMs } = link;
  const claims: Claims = {
    ...toHolderClaims(holder),
    jti: id,
    parent,
    act: { sub: toId, name: toName },
    can: permissions,
    depth,
    exp: toSeconds(expiresAtMs),
  };
  const token = await sign('delegation', claims, signingKey, { kid: signingKey.id });
  return chain ? chain + SEPARATOR + token : token;
}

/** What the link has that its parent does not, if anything. */
export function howItWidens(link: Link, parent: Link): string | undefined {
  const added = link.permissions.find((permission) => !parent.permissions.includes(permission));
  if (added) return `it adds the permission ${added}`;
  if (link.depth >= parent.depth)
    return parent.depth === 0
      ? 'its parent may not be passed on'
      : `its depth must be below ${parent.depth}`;
  return toSeconds(link.expiresAtMs) > toSeconds(parent.expiresAtMs)
    ? 'it outlasts its parent'
    : undefined;
}

/** Returns the links, first to last, if every one of them holds. */
export async function verifyChain(chain: string, trust: Trust, nowMs: number): Promise<Link[]> {
  const tokens = chain.split(SEPARATOR, MAX_CHAIN_LENGTH + 1);
  if (tokens.length > MAX_CHAIN_LENGTH)
    throw new TrustError('BROKEN_CHAIN', `a delegation may have ${MAX_CHAIN_LENGTH} links`);
  const links: Link[] = [];
  for (const token of tokens) {
    try {
      links.push(await verifyLink(token, links.at(-1), trust, nowMs));
    } catch (error) {
      throw error instanceof TrustError
        ? new TrustError(
            error.reason,
            `link ${links.length + 1} of ${tokens.length}: ${error.message}`,
          )
        : error;
    }
  }
  return links;
}

/** What the chain lets this name do. */
export async function verifyDelegation(
  chain: string,
  delegate: HolderRef,
  trust: Trust,
  nowMs: number,
): Promise<Delegation> {
  const links = await verifyChain(chain, trust, nowMs);
  const { holder, toId, toName, permissions, expiresAtMs } = links.at(-1)!;
  const { space } = holder;
  if (holderKey({ id: toId, space }) !== holderKey(delegate))
    throw new TrustError(
      'BROKEN_CHAIN',
      `the delegation was made to ${toName}, not to this caller`,
    );
  return {
    holder,
    permissions,
    expiresAtMs,
    via: links.map((link) => link.toName),
    restsOn: [holder.id, ...links.flatMap((link) => [link.id, link.toId])].map((id) =>
      holderKey({ id, space }),
    ),
  };
}

/** For its delegate, who has no need to check it. Undefined if it is no delegation. */
export function readChain(chain: string): Link[] | undefined {
  try {
    return chain.split(SEPARATOR).map((token) => toLink(decodeJwt<Claims>(token)));
  } catch {
    return undefined;
  }
}

function toLink(claims: Claims): Link {
  return {
    id: claims.jti,
    parent: claims.parent,
    holder: fromHolderClaims(claims),
    toId: claims.act.sub,
    toName: claims.act.name,
    permissions: claims.can,
    depth: claims.depth,
    expiresAtMs: claims.exp * 1000,
  };
}

async function verifyLink(
  token: string,
  parent: Link | undefined,
  trust: Trust,
  nowMs: number,
): Promise<Link> {
  const link = toLink(await verifyIssued<Claims>('delegation', token, trust, nowMs));
  if (
    link.parent !== (parent?.id ?? '') ||
    holderKey(link.holder) !== holderKey((parent ?? link).holder)
  )
    throw new TrustError('BROKEN_CHAIN', 'it does not follow from the link before');
  const widening = parent && howItWidens(link, parent);
  if (widening) throw new TrustError('BROKEN_CHAIN', widening);
  const parts = {
    'the delegation': link.id,
    [`the name ${link.holder.name}`]: link.holder.id,
    [`the delegate ${link.toName}`]: link.toId,
  };
  for (const [what, id] of Object.entries(parts))
    if (await trust.hasEnded(holderKey({ id, space: link.holder.space })))
      throw new TrustError('ENDED', `${what} has been released or revoked`);
  return link;
}
