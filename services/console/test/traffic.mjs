// Messages as the page is given them.
import { Timeline } from '../page/traffic/timeline.js';

export const START_MS = 1_800_000_000_000;
export const DEADLINE_MS = 60_000;
let ids = 0;

export function said(afterMs, from, receiver, { origin, ...fields } = {}) {
  const { performative = 'tell' } = fields;
  return {
    ...{ id: String(++ids), atMs: START_MS + afterMs, performative, from, sender: from, receiver },
    ...{ to: receiver ? [receiver] : [], receiverCount: receiver ? 1 : 0, summary: '' },
    ...{ replyWith: '', inReplyTo: '', replyByMs: 0, conversationId: '', act: '' },
    addressing: receiver ? 'direct' : 'subscription',
    kqml: `(${performative} :content ${fields.summary ?? 'x'})`,
    origin: { agent: from, trust: 'asserted', dialect: '', aliases: [], ...origin },
    ...fields,
  };
}

export const asked = (afterMs, from, to, replyWith, fields = {}) =>
  said(afterMs, from, to, { performative: 'request', replyWith, ...fields });

export const answered = (afterMs, from, to, inReplyTo, fields = {}) =>
  said(afterMs, from, to, { performative: 'reply', inReplyTo, ...fields });

export function died(afterMs, message, reason, agent = message.receiver) {
  const fate = { deadLetterId: ++ids, isReplay: false, reason, detail: '' };
  return { ...message, atMs: START_MS + afterMs, to: [agent], receiverCount: 1, fate };
}

export const replayed = (afterMs, death) => ({
  ...death,
  atMs: START_MS + afterMs,
  replyByMs: 0,
  fate: { ...death.fate, isReplay: true },
});

export const gap = (count, fromMs, toMs) => ({
  count,
  fromMs: START_MS + fromMs,
  atMs: START_MS + toMs,
});

export function fed(messages, gaps = [], timeline = new Timeline()) {
  timeline.add({ messages, gaps, isLive: true, nowMs: START_MS, defaultDeadlineMs: DEADLINE_MS });
  return timeline;
}
