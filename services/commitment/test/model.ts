// For tests of the model: CASA's recordings, and a store in memory that reads KQML text.
import { readFileSync } from 'node:fs';
import { envelopeFromKqml, type Mail, type Origin } from '@entente/contracts';
import { parseMessage, Pattern } from '@entente/kqml';
import type { Commitment } from '../src/model/commitment.js';
import type { ConversationRules } from '../src/model/conversation-rules.js';
import { keysOf } from '../src/model/keys.js';

export function recorded<Part>(name: string): Part {
  const file = new URL('../../../fixtures/casa/commitments.json', import.meta.url);
  return (JSON.parse(readFileSync(file, 'utf8')) as Record<string, Part>)[name]!;
}

export function mailOf(text: string, acceptedAtMs: number, origin?: Partial<Origin>): Mail {
  const envelope = envelopeFromKqml(parseMessage(text));
  return {
    id: `m${acceptedAtMs}`,
    acceptedAtMs,
    expiresAtMs: 0,
    origin: { agent: envelope.sender, trust: 'TRUST_ASSERTED', dialect: '', ...origin },
    envelope,
    addressing: 'ADDRESSING_COPY',
    receiverCount: 1,
    traceparent: '',
  };
}

/** Like the service, it sees only what the patterns match, and loads only what the keys find. */
export class Ledger {
  readonly all: Commitment[] = [];
  readonly verifiedIds = new Map<string, string>();
  nowMs = 1_800_000_000_000;

  constructor(readonly rules: ConversationRules) {}

  isCopied(text: string): boolean {
    return this.rules.patterns.some((pattern) =>
      Pattern.parse(pattern).matches(parseMessage(text)),
    );
  }

  read(text: string, origin?: Partial<Origin>): this {
    if (!this.isCopied(text)) return this;
    const mail = mailOf(text, this.nowMs, origin);
    const keys = this.rules.keysFor(mail);
    const stored = this.all.filter((one) =>
      Object.values(keysOf(one)).some((key) => keys.includes(key as string)),
    );
    let serial = this.all.length;
    const changes = this.rules.read(mail, stored, {
      nextSerial: () => ++serial,
      defaultDeadlineMs: 60_000,
      isGroup: (name) => name === 'crew',
      verifiedIdOf: (name) => this.verifiedIds.get(name),
    });
    for (const { commitment } of changes)
      this.all[commitment.serial - 1] = JSON.parse(JSON.stringify(commitment)) as Commitment;
    return this;
  }

  get lines(): string[] {
    return this.all.map(({ debtor, creditor, performative, act, state }) =>
      [debtor || 'anyone', 'owes', creditor, performative, act, state].filter(Boolean).join(' '),
    );
  }
}
