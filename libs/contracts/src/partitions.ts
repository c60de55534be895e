import { nameKey } from './agent-names.js';
import { hasPerformative } from './envelope.js';
import type { Addressing, Envelope, Origin } from './generated/types.js';

/** The same whichever of the two speaks. The hash is FNV-1a. */
export function partitionOfPair(one: string, other: string, count: number): number {
  const key = [nameKey(one), nameKey(other)].sort().join('\n');
  let hash = 0x811c9dc5;
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
  // The low bits alone would depend on nothing but the low bits of each character.
  return (hash >>> 8) % count;
}

/**
 * The partition of traffic that a message is in, or undefined if it is in all of them. The key is
 * the two agents, since a legacy reply may drop either the conversation id or the label. So a reply
 * always follows its request, in any partition that has the reply.
 */
export function partitionOf(
  envelope: Envelope,
  { agent, trust, aliases }: Origin,
  addressing: Addressing,
  count: number,
): number | undefined {
  if (count <= 1) return 0;
  // The platform answers in place of an agent that is gone.
  if (trust === 'TRUST_PLATFORM') return undefined;
  // The question may have been put to, or asked under, any of the connection's names.
  if (aliases?.names.length) return undefined;
  // What it holds may be a third agent's.
  if (hasPerformative(envelope, 'forward')) return undefined;
  const { sender, receiver } = envelope;
  const isBetweenTwo =
    addressing === 'ADDRESSING_DIRECT' && (sender === '' || nameKey(sender) === nameKey(agent));
  return isBetweenTwo ? partitionOfPair(agent, receiver, count) : undefined;
}
