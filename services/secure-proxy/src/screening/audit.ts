import { findParameter, valueText } from '@entente/contracts';
import type { Decision, Denial, Mail } from '@entente/contracts';

const MAX_FIELD_LENGTH = 200;

/** A line of the audit. */
export function toDenial(
  { id, envelope, origin }: Mail,
  verdict: { agent: string; deniedAtMs: number; decision: Decision; dryRun: boolean },
): Omit<Denial, 'id'> {
  return {
    ...verdict,
    messageId: id,
    origin: { ...origin, agent: shortened(origin.agent) },
    performative: shortened(envelope.performative),
    act: shortened(valueText(findParameter(envelope, 'act'))),
    conversationId: shortened(envelope.conversationId),
  };
}

function shortened(text: string): string {
  return text.slice(0, MAX_FIELD_LENGTH);
}
