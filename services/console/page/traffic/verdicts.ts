import { useMemo, useRef } from 'preact/hooks';
import type { TrafficFilter, Verdict } from '../../src/views.js';
import { usePoll } from '../hooks.js';
import type { Line } from './line.js';

/** What a paused view has read holds still. */
const ONCE = { pauseMs: 2 ** 31 - 1 };

/** Finds the commitment that a line has made. There is none if the commitment service is away. */
export function useVerdicts(
  { agent: party, conversation: conversationId }: TrafficFilter,
  pausedMs = 0,
): (line: Line) => Verdict | undefined {
  const request = { party, conversationId, pausedMs };
  const { value, failure } = usePoll('listVerdicts', request, pausedMs ? ONCE : {});
  // The marks stay while those for another filter are read.
  const latest = useRef<Verdict[]>(undefined);
  latest.current = failure ? undefined : (value ?? latest.current);
  return useMemo(() => {
    const byMessage = new Map(latest.current?.map((verdict) => [verdict.messageId, verdict]));
    return ({ message, debt }) =>
      byMessage.get(message.id) ?? (debt && byMessage.get(debt.question.id));
  }, [latest.current]);
}
