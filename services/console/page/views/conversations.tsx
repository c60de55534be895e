import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { counted, whole } from '../format.js';
import { Empty, Notice, Trouble } from '../parts/basics.js';
import { Field, Switch } from '../parts/field.js';
import { useChangesOf, useTimeline, useNow, usePlatform } from '../platform.js';
import { linkTo, type Params } from '../route.js';
import { describeOmissions, toKqml, toMermaid } from '../traffic/export.js';
import { compileFilter, linesOf, select } from '../traffic/filter.js';
import { isWanting, outcomeOf, type Line } from '../traffic/line.js';
import { usePause } from '../traffic/pause.js';
import { perSecond } from '../traffic/rates.js';
import type { Timeline } from '../traffic/timeline.js';
import { useVerdicts } from '../traffic/verdicts.js';
import { Diagram } from './diagram.js';
import { MessagePanel } from './message-panel.js';
import { Welcome } from './welcome.js';

const SAMPLING_SPAN_MS = 4000;
/** A stream that is alive says something more often than this. */
const QUIET_MS = 3000;
const SUGGESTED_FROM_LAST = 300;

export function Conversations({ params }: { params: Params }): VNode {
  const { timeline } = usePlatform();
  if (timeline) return <Traffic all={timeline} params={params} />;
  return (
    <div class="page">
      <h1>Conversations</h1>
      <Empty title="Only administrators may see traffic">
        Your own requests and their replies are under{' '}
        <a href={linkTo('commitments')}>Commitments</a>.
      </Empty>
    </div>
  );
}

function Traffic({ all, params }: { all: Timeline; params: Params }): VNode {
  const { agent = '', conversation = '', pattern = '', message: chosenId = '' } = params;
  const { status, backlog } = usePlatform();
  const clockMs = useNow();
  const only = { agent, conversation, pattern };
  const filter = useMemo(() => compileFilter(only), [agent, conversation, pattern]);
  const isNarrow = Boolean(agent || conversation || pattern) && !filter.patternError;
  const timeline = useTimeline(status, isNarrow && Boolean(params.every), only) ?? all;
  useChangesOf(timeline);

  // Past what it has heard, the page cannot say that no reply came.
  const liveMs = Math.floor(
    Math.min(clockMs, timeline.heardAtMs + (timeline.isLive ? QUIET_MS : 0)),
  );
  const { still: paused, newer, toggle: togglePause } = usePause(timeline, params, liveMs);
  const { items } = paused ?? timeline;
  const nowMs = paused?.heardAtMs ?? liveMs;
  // The transport copies only what matches a pattern, and replies seldom do.
  const seesReplies = timeline === all || Boolean(conversation) || !pattern;
  const verdicts = useVerdicts(paused !== undefined);
  const outcomeFor = (line: Line): ReturnType<typeof outcomeOf> => {
    const verdict = verdicts.on(line);
    return verdict || seesReplies || line.debt?.end ? outcomeOf(line, nowMs, verdict) : undefined;
  };
  const isOpen = (line: Line): boolean => isWanting(outcomeFor(line));
  const rows = useMemo(
    () => select(items, filter, params.unanswered ? isOpen : undefined),
    [items, filter, params.unanswered && verdicts.version, params.unanswered && nowMs],
  );
  const lines = useMemo(() => linesOf(rows), [rows]);
  const recent = linesOf(items.slice(-SUGGESTED_FROM_LAST)).map(({ message }) => message);
  const chosen = paused?.find(chosenId) ?? timeline.find(chosenId);
  const isEmptyPlatform = backlog?.agents === 0 && all.seen === 0;
  const isFiltered = isNarrow || Boolean(params.unanswered);
  const [omissions, setOmissions] = useState('');
  const exportKqml = (): void => {
    save('kqml', toKqml(rows));
    setOmissions(describeOmissions(rows));
  };
  const exportMermaid = async (): Promise<void> => {
    await verdicts.readAll(lines);
    save('mmd', toMermaid(rows, outcomeFor, nowMs));
  };

  return (
    <>
      <div class="page fill">
        <div class="toolbar">
          <h1>Conversations</h1>
          <span class="muted grow">
            {counted(lines.length, 'message')}
            {paused && `, paused with ${whole(newer)} newer`}
          </span>
          <button class={paused && 'primary'} onClick={togglePause}>
            {paused ? 'Resume' : 'Pause'}
          </button>
          <button disabled={lines.length === 0} onClick={exportKqml}>
            Export KQML
          </button>
          <button disabled={lines.length === 0} onClick={() => void exportMermaid()}>
            Export Mermaid
          </button>
        </div>
        <div class="toolbar filters">
          <Field
            label="Agent"
            name="agent"
            params={params}
            suggestions={distinct(recent.flatMap(({ from, to }) => [from, ...to]))}
          />
          <Field
            label="Conversation"
            name="conversation"
            params={params}
            suggestions={distinct(recent.map(({ conversationId }) => conversationId))}
          />
          <Field
            label="Pattern"
            name="pattern"
            params={params}
            placeholder="e.g. (request &key :receiver bob)"
            errorId={filter.patternError && 'pattern-error'}
            isWide
          />
          <Switch name="unanswered" label="Unanswered only" params={params} />
        </div>
        {filter.patternError && (
          <p id="pattern-error" class="error" role="status">
            The pattern is ignored: {filter.patternError}
          </p>
        )}
        {omissions && (
          <Notice tone="warn">
            <span class="grow">The export is not complete: {omissions}.</span>
            <button class="small" onClick={() => setOmissions('')}>
              Dismiss
            </button>
          </Notice>
        )}
        <Trouble failure={timeline.failure} service="transport" />
        <Sampling
          all={all}
          timeline={timeline}
          nowMs={clockMs}
          isNarrow={isNarrow}
          params={params}
        />
        {lines.length > 0 ? (
          <Diagram
            rows={rows}
            lines={lines}
            chosen={chosen}
            outcomeFor={outcomeFor}
            nowMs={nowMs}
            togglePause={togglePause}
          />
        ) : (
          timeline.isLive &&
          !isEmptyPlatform && (
            <NothingToShow isPaused={paused !== undefined} isFiltered={isFiltered} />
          )
        )}
        {lines.length === 0 && (isEmptyPlatform || !isFiltered) && (
          <Welcome isNeeded={isEmptyPlatform} />
        )}
      </div>
      {chosenId && (
        <MessagePanel
          id={chosenId}
          line={chosen}
          isLoading={!timeline.isLive}
          commitmentId={chosen && verdicts.on(chosen)?.id}
          outcomeFor={outcomeFor}
        />
      )}
    </>
  );
}

function NothingToShow({
  isPaused,
  isFiltered,
}: Record<'isPaused' | 'isFiltered', boolean>): VNode {
  const { keepsHistory } = usePlatform().status;
  if (isPaused)
    return (
      <Empty title="Nothing to show from before the pause">Resume to see newer messages.</Empty>
    );
  return isFiltered ? (
    <Empty title="No message matches yet">
      <a href={linkTo('conversations')}>Show all traffic</a>
    </Empty>
  ) : (
    <Empty title="Waiting for messages">
      {keepsHistory ? 'None has passed lately.' : 'No history is kept here.'} New ones show as they
      are sent, or you can <a href={linkTo('compose')}>write one</a>.
    </Empty>
  );
}

/** Says how much is being left out, and offers the way round it. */
function Sampling(props: {
  all: Timeline;
  timeline: Timeline;
  nowMs: number;
  isNarrow: boolean;
  params: Params;
}): VNode | null {
  const { all, timeline, nowMs, isNarrow, params } = props;
  const rate = perSecond(timeline.rates.latest(SAMPLING_SPAN_MS, nowMs));
  if (rate.leftOut === 0 && timeline === all) return null;
  const percent = Math.min(99.9, (100 * rate.leftOut) / rate.all).toFixed(1);
  return (
    <div class={`notice ${rate.leftOut > 0 ? 'warn' : 'info'}`}>
      <span class="grow">
        {rate.leftOut > 0
          ? `${whole(rate.all)} messages a second are passing, and ${percent}% of them are left out.`
          : 'The platform is picking out what matches, so nothing new is left out.'}
        {!isNarrow && ' With a filter, you can catch every match.'}
      </span>
      {isNarrow && <Switch name="every" label="Catch every match" params={params} />}
    </div>
  );
}

function distinct(texts: string[]): string[] {
  return [...new Set(texts)].filter(Boolean).sort().slice(0, 50);
}

function save(extension: string, text: string): void {
  const link = document.createElement('a');
  link.href = URL.createObjectURL(new Blob([text], { type: 'application/octet-stream' }));
  link.download = `conversation.${extension}`;
  link.click();
  URL.revokeObjectURL(link.href);
}
