import {
  checkAmount,
  checkName,
  invalid,
  nameKey,
  overLimit,
  SCREEN_INBOX,
  shown,
  type AgentSpec,
  type InboxSpec,
} from '@entente/contracts';

const MAX_ATTRIBUTES_LENGTH = 16 * 1024;

export function checkAttributes(attributes: Record<string, string>): void {
  if (JSON.stringify(attributes).length > MAX_ATTRIBUTES_LENGTH)
    throw overLimit(`an agent's attributes may hold ${MAX_ATTRIBUTES_LENGTH} characters in all`);
}

export function checkAgentSpec(spec: AgentSpec): void {
  checkAmount('hold_ms', spec.holdMs ?? 0);
  if (spec.dialect) checkName('the dialect', spec.dialect);
  checkAttributes(spec.attributes);
}

export function isScreenName(inbox: string): boolean {
  return nameKey(inbox) === nameKey(SCREEN_INBOX);
}

export function checkInboxName(name: string): void {
  checkName('the inbox name', name);
  if (isScreenName(name)) throw invalid(`the inbox name ${shown(name)} belongs to the platform`);
}

export function checkInboxSpec(spec: InboxSpec): void {
  checkAmount('hold_ms', spec.holdMs ?? 0);
  checkAmount('max_messages', spec.maxMessages);
  checkAmount('max_bytes', spec.maxBytes);
  if (spec.replyLabel) checkName('the reply label', spec.replyLabel);
}
