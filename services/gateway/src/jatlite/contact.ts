// `(contact-information :host H :port P :email E)`, and what is kept of it in the agent's attributes.
import { expressionValue, valueText, type Agent } from '@entente/contracts';
import { isList, sameWord, type Expression, type KqmlMessage } from '@entente/kqml';
import type { Address } from '../net/links.js';
import { Refusal } from '../shared/refusals.js';
import { JATLITE } from './settings.js';

/** The text after a keyword in a list such as `(server :host H :port 25)`, or an empty string. */
export function argumentText(list: Expression | undefined, keyword: string): string {
  if (!isList(list)) return '';
  const at = list.findIndex((element) => sameWord(element, keyword));
  const value = at < 0 ? undefined : list[at + 1];
  return value === undefined ? '' : valueText(expressionValue(value));
}

/** The port that the agent listens on, or 0 if it does not. */
export function listenerPort(whoiam: KqmlMessage): number {
  const content = whoiam.get(':content');
  const text = argumentText(content, ':port');
  if (['', '-1', '0'].includes(text) || sameWord(argumentText(content, ':host'), 'null')) return 0;
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new Refusal('the :port must be from 1 to 65535, or -1 for an agent that does not listen');
}

/** @param listener Its host is the one that the agent connected from, whichever it names. */
export function attributesOf(whoiam: KqmlMessage, listener: Address): Record<string, string> {
  return {
    host: listener.host,
    port: String(listener.port),
    email: argumentText(whoiam.get(':content'), ':email'),
    description: argumentText(whoiam.elements, ':description'),
  };
}

export function listenerOf({ spec }: Agent): Address | undefined {
  const { host, port } = spec?.dialect === JATLITE ? spec.attributes : { host: '', port: '' };
  return host && Number(port) > 0 ? { host, port: Number(port) } : undefined;
}

/** What others are told. A protected agent's address would lead around its proxy. */
export function publicAddressOf(agent: Agent): Expression[] {
  const listener = agent.isProtected ? undefined : listenerOf(agent);
  const host = listener?.host.includes(':') ? { string: listener.host } : listener?.host;
  return [':host', host ?? 'null', ':port', String(listener?.port ?? -1)];
}
