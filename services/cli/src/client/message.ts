// The message that `ask` and `send` take as an argument.
import { parseMessage, type KqmlMessage } from '@entente/kqml';
import { UsageError } from '@entente/runtime';
import { Option } from 'commander';
import { parseArgument } from './options.js';

export const SKILL_OPTION = new Option(
  '--skill <name>',
  "the receiver's skill that it is for, whose input is the :content, as text or JSON in a string",
);

export function readMessage(text: string, skill: string | undefined): KqmlMessage {
  const message = parseArgument('message', () => parseMessage(text));
  if (skill === undefined) return message;
  if (message.get('skill') !== undefined) throw new UsageError('give either :skill or --skill');
  return message.with('skill', { string: skill });
}
