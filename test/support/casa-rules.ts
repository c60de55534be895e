import { CasaUrl, printMarkup, pushAct, type CasaMessage } from '@entente/casa';

/** A step 4 that comes at once loses a race in CASA. This allows for timers that round down. */
const MIN_ACCEPTANCE_DELAY_MS = 95;
const RESULT_ACT = 'discharge|perform';

interface Sent {
  message: CasaMessage;
  atMs: number;
  state: 'open' | 'agreed' | 'over';
}

/** What the recordings show a real CASA agent to insist on. */
export class CasaRules {
  readonly violations: string[] = [];
  readonly #sent = new Map<string, Sent>();

  constructor(private readonly self: CasaUrl) {}

  sent(message: CasaMessage): void {
    const label = message.get('reply-with');
    if (label) this.#sent.set(label, { message, atMs: performance.now(), state: 'open' });
  }

  received(message: CasaMessage): void {
    const fault = this.#faultInForm(message) ?? this.#faultInTurn(message);
    if (fault) this.violations.push(`${fault}: ${printMarkup(message).slice(0, 1000)}`);
  }

  #faultInForm(message: CasaMessage): string | undefined {
    const missing = ['sender', 'receiver', 'conversation-id', 'reply-with'].find(
      (key) => !message.get(key),
    );
    if (missing) return `no ${missing}`;
    if (message.performative !== message.performative.toLowerCase()) return 'upper case';
    if (!/^\d{13,19}$/.test(message.get('reply-by') ?? '')) return 'reply-by is no time';
    if (!CasaUrl.parse(message.get('sender')!).port) return 'the sender cannot be dialled';
    const receiver = CasaUrl.parse(message.get('receiver')!);
    return receiver.port && receiver.equals(this.self) ? undefined : 'not my URL';
  }

  #faultInTurn(message: CasaMessage): string | undefined {
    const sent = this.#sent.get(message.get('in-reply-to') ?? '');
    if (!sent) return undefined;
    const asked = sent.message;
    const conversation = asked.get('conversation-id');
    if (asked.performative === 'not-understood') return 'an answer to not-understood';
    if (conversation && message.get('conversation-id') !== conversation)
      return 'another conversation';
    if (!CasaUrl.parse(message.get('sender')!).equals(CasaUrl.parse(asked.get('receiver')!)))
      return 'not from the agent that was asked';
    if (asked.performative === 'request') return faultInRequest(sent, message);
    if (asked.performative !== 'propose') return undefined;
    if (performance.now() - sent.atMs < MIN_ACCEPTANCE_DELAY_MS) return 'step 4 came too soon';
    return message.get('act') === pushAct(asked.get('act'), 'propose') ? undefined : 'wrong act';
  }
}

function faultInRequest(sent: Sent, message: CasaMessage): string | undefined {
  const steps = {
    open: { top: 'request', performatives: ['agree', 'refuse', 'not-understood'] },
    agreed: { top: RESULT_ACT, performatives: ['propose', 'failure'] },
    over: { top: '', performatives: [] as string[] },
  };
  const { state } = sent;
  sent.state = message.performative === 'agree' ? 'agreed' : 'over';
  if (!steps[state].performatives.includes(message.performative)) return `out of turn (${state})`;
  const act = pushAct(sent.message.get('act'), steps[state].top);
  return message.get('act') === act ? undefined : `the act is not ${act}`;
}
