import type { VNode } from 'preact';
import type { Health } from '../../src/views.js';
import { compact, duration, whole } from '../format.js';
import { AgentLink, Badge, type Children, type Tone } from '../parts/basics.js';
import { Plot } from '../parts/plot.js';
import { useNow, usePlatform, type Sample } from '../platform.js';
import { perSecond, quantile, WINDOW_MS } from '../traffic/rates.js';
import type { Timeline } from '../traffic/timeline.js';
import { Welcome } from './welcome.js';

const RATE_SPAN_MS = 4000;
const LATENCY_SPAN_MS = 60_000;
const HEALTH_SLOTS = 60;
const HEALTH_TONES: Record<Health['state'], Tone> = { up: 'good', down: 'bad', absent: 'plain' };

export function Overview(): VNode {
  const { timeline, backlog, backlogs, status } = usePlatform();
  const nowMs = useNow();
  const spanMs: [number, number] = [nowMs - WINDOW_MS, nowMs];
  const isEmpty = backlog?.agents === 0 && timeline?.seen === 0;
  const hasFigure = backlog && (status.maySeeTraffic || backlog.agents > 0);
  return (
    <div class="page">
      <h1>Overview</h1>
      <Welcome isNeeded={isEmpty} />
      <div class="cards">
        {timeline && !isEmpty && <TrafficCards timeline={timeline} spanMs={spanMs} />}
        {!isEmpty && (
          <Card
            title={status.maySeeTraffic ? 'Backlog' : 'Your backlog'}
            figure={hasFigure ? `${backlog.isPartial ? '≥ ' : ''}${whole(backlog.waiting)}` : '–'}
            unit={
              backlog && !hasFigure ? 'this login has no agent of its own' : 'waiting in inboxes'
            }
          >
            <Plot
              description="Messages waiting, over the last five minutes"
              timesMs={backlogs.map(({ atMs }) => atMs)}
              series={[{ label: 'Waiting', values: backlogs.map(({ value }) => value) }]}
              spanMs={spanMs}
              format={compact}
            />
            <ul class="longest" aria-label="The longest backlogs">
              {backlog?.longest.map(({ agent, waiting }) => (
                <li key={agent}>
                  <AgentLink name={agent} /> {whole(waiting)}
                </li>
              ))}
            </ul>
          </Card>
        )}
        <Services nowMs={nowMs} />
      </div>
      {!timeline && <p class="muted">Rates and reply times are shown to administrators only.</p>}
    </div>
  );
}

function Card(props: Children & { title: string; figure: string; unit: string }): VNode {
  return (
    <section class="card" aria-label={props.title}>
      <h2>{props.title}</h2>
      <p class="figure">
        <strong>{props.figure}</strong> {props.unit}
      </p>
      {props.children}
    </section>
  );
}

function TrafficCards(props: { timeline: Timeline; spanMs: [number, number] }): VNode {
  const { timeline, spanMs } = props;
  const { rates } = timeline;
  const isKnown = !usePlatform().isLost && timeline.isLive;
  const nowMs = spanMs[1];
  const buckets = rates.latest(WINDOW_MS, nowMs);
  const timesMs = buckets.map(({ atMs }) => atMs);
  const rate = perSecond(rates.latest(RATE_SPAN_MS, nowMs)).all;
  const recent = rates.latest(LATENCY_SPAN_MS, nowMs).flatMap(({ replyMs }) => replyMs);
  const median = quantile(recent, 0.5);
  const at = (share: number): (number | null)[] =>
    buckets.map(({ replyMs }) => quantile(replyMs, share));
  return (
    <>
      <Card
        title="Rate"
        figure={!isKnown ? '–' : rate < 10 ? compact(rate) : whole(rate)}
        unit="messages a second"
      >
        <Plot
          description="Messages a second, over the last five minutes"
          timesMs={timesMs}
          series={[{ label: 'Messages/s', values: buckets.map((one) => perSecond([one]).all) }]}
          spanMs={spanMs}
          format={compact}
        />
      </Card>
      <Card
        title="Latency"
        figure={!isKnown || median === null ? '–' : duration(median)}
        unit="from request to reply: the last minute’s median"
      >
        <Plot
          description="Time from request to reply, over the last five minutes"
          timesMs={timesMs}
          series={[
            { label: 'Median', values: at(0.5) },
            { label: '95th percentile', values: at(0.95) },
          ]}
          spanMs={spanMs}
          format={duration}
        />
      </Card>
    </>
  );
}

function Services({ nowMs }: { nowMs: number }): VNode {
  const { status, isLost, healths } = usePlatform();
  const present = status.health.filter(({ state }) => state !== 'absent');
  const upCount = present.filter(({ state }) => state === 'up').length;
  return (
    <Card
      title="Services"
      figure={isLost ? '–' : `${upCount} of ${present.length}`}
      unit={isLost ? 'not known while the console does not answer' : 'are up'}
    >
      <ul class="services">
        {status.health.map(({ service, state, detail }) => (
          <li key={service}>
            <span>{service}</span>
            {isLost ? <Badge>unknown</Badge> : <Badge tone={HEALTH_TONES[state]}>{state}</Badge>}
            <Strip states={slotsOf(healths, service, nowMs)} />
            {detail && !isLost && <small class="muted">{detail}</small>}
          </li>
        ))}
      </ul>
    </Card>
  );
}

/** The worst that was seen in each slot of the last few minutes. */
function slotsOf(samples: Sample<Health[]>[], service: string, nowMs: number): string[] {
  const slotMs = WINDOW_MS / HEALTH_SLOTS;
  const lastSlot = Math.floor(Math.min(nowMs, (samples.at(-1)?.atMs ?? 0) + slotMs) / slotMs);
  const slots = new Array<string>(HEALTH_SLOTS).fill('unseen');
  for (const { atMs, value } of samples) {
    const index = HEALTH_SLOTS - 1 - lastSlot + Math.floor(atMs / slotMs);
    const state = value.find((health) => health.service === service)?.state;
    if (state && index in slots && slots[index] !== 'down') slots[index] = state;
  }
  return slots;
}

function Strip({ states }: { states: string[] }): VNode {
  const label = states.includes('down') ? 'Has been down lately' : 'Has not been seen down';
  return (
    <span class="strip" role="img" aria-label={label}>
      {states.map((state, index) => (
        <i key={index} class={state} />
      ))}
    </span>
  );
}
