import {
  checkName,
  failedPrecondition,
  invalid,
  isPlatformName,
  messageOf,
  shown,
  StatusError,
} from '@entente/contracts';
import { parseMessage, type KqmlMessage } from '@entente/kqml';

const MAX_ATTRIBUTE_NAME_LENGTH = 128;

export function notListed(name: string): StatusError {
  return new StatusError('NOT_FOUND', `the directory has no agent named ${shown(name)}`);
}

export function checkAgentName(name: string): void {
  checkName('the agent name', name);
  if (isPlatformName(name))
    throw failedPrecondition(`the name ${shown(name)} belongs to the platform`);
}

export function checkAttributeName(name: string): void {
  if (name.length > MAX_ATTRIBUTE_NAME_LENGTH)
    throw invalid(
      `the attribute name ${shown(name)} is longer than ${MAX_ATTRIBUTE_NAME_LENGTH} characters`,
    );
  checkName('the attribute name', name);
}

export function readMessage(what: string, text: string, maxDepth: number): KqmlMessage {
  try {
    return parseMessage(text, { maxDepth });
  } catch (error) {
    throw invalid(`${what} ${shown(text)} is not a KQML message: ${messageOf(error)}`);
  }
}
